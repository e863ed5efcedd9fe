import pytest

from tcnav_ros.errors import InputError
from tcnav_ros.nodes.corrections.address import (
    PASSWORD_VARIABLE,
    Address,
    parse_address,
    split_password,
    with_password,
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ntrip://me@caster.test:2102/MP", Address("ntrip", "caster.test", 2102, "MP", "me")),
        (" NTRIP://caster.test/MP/\n", Address("ntrip", "caster.test", 2101, "MP")),
        (
            "ntrips://a@b.test:p@/#?:w@[::1]/M%20P",
            Address("ntrips", "::1", 443, "M P", "a@b.test", "p@/#?:w"),
        ),
        ("ntrip://me:p%40%25@h", Address("ntrip", "h", 2101, "", "me", "p@%")),
        ("tcp://127.0.0.1:5000/", Address("tcp", "127.0.0.1", 5000)),
        ("/dev/ttyUSB0", Address("serial", "/dev/ttyUSB0", 0)),
        ("serial:///dev/ttyUSB0:9600", Address("serial", "/dev/ttyUSB0", 9600)),
        ("/dev/serial/by-path/usb-0:1:1.0", Address("serial", "/dev/serial/by-path/usb-0:1:1.0", 0)),
    ],
)
def test_each_form_is_read_and_survives_the_loss_of_its_password(text, expected):
    assert parse_address(text) == expected
    url, password = split_password(text)
    assert password == expected.password
    assert vars(parse_address(url)) == {**vars(expected), "password": ""}


@pytest.mark.parametrize(
    "text",
    [
        "me:hunter2@caster.test:2101/MP",
        "http://me:hunter2@caster.test/MP",
        "ntrip://me:hunter2/MP",
        "ntrip:/me:hunter2@caster.test/MP",
        "//me:hunter2@caster.test/MP",
        "ntrip://me:hunter2@caster.test:99999/MP",
        "ntrip://me:hunter2@caster.test\r\nX: y/MP",
        "ntrip://me:hunter2@a..b/MP",
        "ntrip://caster.test:2101/hunter2@other",
        "tcp://me:hunter2@caster.test:2101",
        "tcp://hunter2",
        ["hunter2"],
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(text):
    with pytest.raises(InputError, match="valid: ntrip://") as refusal:
        parse_address(text)
    assert "hunter2" not in str(refusal.value)


def test_the_password_is_the_urls_then_the_files_then_the_environments(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "third")
    file, bare = tmp_path / "secret", parse_address("ntrip://me@h/MP")
    file.write_bytes("sécond\r\n".encode("utf-8-sig"))
    assert with_password(parse_address("ntrip://me:first@h/MP"), str(file)).password == "first"
    assert with_password(bare, str(file)).password == "sécond"
    assert with_password(bare, "").password == "third"
    assert "third" not in repr(with_password(bare, ""))
    with pytest.raises(InputError, match="password_file must name a file") as refusal:
        with_password(bare, "hunter2")
    assert "hunter2" not in str(refusal.value)
