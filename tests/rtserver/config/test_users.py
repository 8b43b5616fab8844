import datetime
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from harness.served import pushed, served
from harness.serving import Peers, until
from harness.support import ROOT
from protocols.gnss.errors import InputError
from rtserver.cli import app
from rtserver.config.load import load_config
from rtserver.config.passwords import hash_password, password_matches
from rtserver.config.users import add_user, change_user, remove_user

HEAD = '# Ours.\n[[station]]\nname = "A"\nsource = "tcp://a.example:1"\n'
ANNA = f"""
[[ User ]]  # the surveyor
name = "anna"
Mountpoints = [
    "NET",  # as agreed
]
password = '{hash_password("old")}'
"""
TAIL = '\n# Quiet, please.\n[log]\nlevel = "error"\n'


@pytest.fixture
def path(tmp_path):
    (tmp_path / "c.toml").write_text(HEAD + ANNA + TAIL)
    return tmp_path / "c.toml"


def user(verb, *arguments, typed=""):
    return CliRunner().invoke(app, ["user", verb, *map(str, arguments)], typed, catch_exceptions=False).output


def test_an_account_is_added_changed_listed_and_removed_and_the_rest_stays(path):
    user("add", path, "bert", "--expires", "2020-02-29", "--connections", 2, typed="first\n")
    user("password", path, "anna", typed="\ufeffnew\r\n")
    user("change", path, "anna", "--mountpoint", "VRS*", "--expires", "30d")
    anna, bert = load_config(path).user
    assert password_matches("new", anna.password) and password_matches("first", bert.password)
    assert 29 <= (anna.expires - datetime.date.today()).days <= 31
    assert [line.split() for line in user("list", path).splitlines()[1:]] == [
        ["anna", "VRS*", "any", str(anna.expires)],
        ["bert", "*", "2", "2020-02-29", "(expired)"],
    ]
    user("change", path, "bert", "--expires", "never")
    assert load_config(path).user[1] == bert.model_copy(update={"expires": None})
    assert "last user" not in user("remove", path, "anna")
    assert "last user" in user("remove", path, "bert")
    assert path.read_text() == HEAD + TAIL


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("remove", "Anna"), "no user 'Anna'"),
        (("password", "anna"), "password is empty"),
        (("change", "anna", "--expires", "01/02/2027"), "write a date as"),
        (("change", "anna", "--expires", "9999999999d"), "write a date as"),
        (("change", "anna"), "what is to change"),
    ],
)
def test_a_mistake_changes_nothing(path, arguments, message):
    with pytest.raises(InputError, match=message):
        user(arguments[0], path, *arguments[1:])
    assert path.read_text() == HEAD + ANNA + TAIL


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_only_the_changed_value_differs_even_where_users_stand_apart(path, line_end):
    bert = f'\n# Pays late.\n[[ User ]]\n  name = "bert"\n  password = "{hash_password("b")}"\n'
    limit = "  Connections  = 1  # one pole\n"
    station = '\n[[station]]\nname = "B"\nsource = "tcp://b.example:1"\n# The end.'
    text = HEAD + ANNA + TAIL + bert + limit + station
    path.write_text(text, newline=line_end)
    path.chmod(0o640)

    change_user(path, "bert", connections=2)
    text = text.replace("= 1  #", "= 2  #")
    assert path.read_bytes() == text.replace("\n", line_end).encode()

    add_user(path, "carl", "word")
    assert path.read_bytes().count(line_end.encode()) == path.read_text().count("\n")
    remove_user(path, "carl")
    assert path.read_bytes() == (text + "\n").replace("\n", line_end).encode()
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_heading_inside_a_string_is_no_account(path):
    quoted = '\n[caster]\nnetwork = """\\\n[[user]]\\\n"""\n'
    path.write_text(HEAD + quoted + ANNA + TAIL)
    remove_user(path, "anna")
    assert path.read_text() == HEAD + quoted + TAIL


def test_commands_at_the_same_time_lose_no_account(path):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda number: add_user(path, f"user {number}", "word"), range(6)))
    assert len(load_config(path).user) == 7


async def test_a_running_server_follows_without_a_signal(tmp_path):
    def run(*arguments):
        command = [
            sys.executable,
            "-m",
            "rtserver",
            "user",
            arguments[0],
            tmp_path / "c.toml",
            *arguments[1:],
        ]
        subprocess.run(command, input=b"word\n", check=True, cwd=ROOT)

    anna = {"name": "anna", "password": hash_password("word")}
    async with served(tmp_path / "c.toml", station=pushed("A"), user=[anna]) as server, Peers() as peers:
        first = await peers.rover(server.port, "A", user="anna", password="word")
        assert "401" in (await peers.rover(server.port, "A", user="bert", password="word")).status
        run("add", "bert")
        await server.logged("changed: 2 users")
        second = await peers.rover(server.port, "A", user="bert", password="word")
        run("remove", "anna")
        await until(lambda: first.closed)
        server.path.write_text("")
        await server.logged("users stay as they were")
        assert "200" in second.status and not second.closed
        await server.stop()
