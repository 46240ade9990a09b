import subprocess

import pytest

from uqflow.files.shell import filled_in


@pytest.mark.parametrize("folder", ["/plain", "/my study", '/it\'s "$HOME" `x` \\;*'])
@pytest.mark.parametrize("word", ["{dir}/a", '"{dir}/a"', "'{dir}/a'", "''{dir}\"/a\""])
def test_a_path_stays_text_however_the_user_quotes_it(folder, word):
    line = filled_in(f"printf '%s|' \"'\" \\\" {word} {word}", {"{dir}": folder})
    said = subprocess.check_output(["sh", "-c", line], text=True)
    assert said.split("|") == ["'", '"', f"{folder}/a", f"{folder}/a", ""]
