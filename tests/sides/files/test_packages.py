"""Any version of a package can be written in place of the bad one, as an exact pin."""

import pytest

from samcal.errors import UsageError

POM = "<p><d><dependency><artifactId>lib</artifactId><version>%s</version></dependency></d></p>"
PROPERTY = (
    "<p><properties><v>%s</v></properties><artifactId>lib</artifactId><version>${v}</version></p>"
)


@pytest.mark.parametrize(
    ("suffix", "text", "bad_range", "pinned"),
    [
        (".txt", "lib[x]%s ; os_name == 'a'\n", ">=2.0,<3", "==1.5"),
        (".toml", '[project]\ndependencies = ["other", "lib%s"]\n', "~=2.0", "==1.5"),
        (".toml", '[tool.poetry.dependencies]\nlib = "%s"\n', "^2.0", "1.5"),
        (".toml", '[dependencies]\nlib = "%s" # 2.0\n', "2.0", "=1.5"),
        (".toml", '[dependencies]\nlib = { version = "%s", optional = true }\n', "~2.0", "=1.5"),
        (".toml", '[packages]\nlib = "%s"\n', ">=2.0", "==1.5"),
        (".json", '{"devDependencies": {"lib": "%s"}}', "^2.0", "1.5"),
        (".yaml", "dependencies:\n- name: lib\n  version: %s\n", "2.0", "1.5"),
        (".yaml", "steps:\n- uses: lib@v%s\n", "2.0", "1.5"),
        (".xml", POM, "2.0", "1.5"),
        (".xml", PROPERTY, "2.0", "1.5"),
        (".csproj", '<P><PackageReference Include="lib" Version="%s"/></P>', "2.0", "1.5"),
        (".mod", "require (\n\tlib v%s\n)\n", "2.0", "1.5"),
        ("", "FROM lib:%s-slim\n", "2.0", "1.5"),
    ],
)
def test_a_version_is_pinned(compared, suffix, text, bad_range, pinned):
    files = compared(suffix, text % bad_range.replace("2.0", "1.0"), text % bad_range)
    (name,) = files.names
    package = files.at(name).inside.package
    assert (package.name, package.good_version, package.bad_version) == ("lib", "1.0", "2.0")
    assert not package.is_plain_value
    assert files.text(name, versions={name: "1.5"}) == text % pinned


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".txt", "lib==N \\\n  --hash=sha256:N\n"),
        (".txt", "lib @ https://example.org/lib-N.whl\n"),
        (".json", '{"dependencies": {"lib": "git+https://example.org/lib#N"}}'),
        (".yaml", "tools:\n- name: lib\n  version: N\n  sha256: aN\n"),
    ],
)
def test_a_version_is_not_written_beside_a_checksum_or_an_address(compared, suffix, text):
    files = compared(suffix, text.replace("N", "1"), text.replace("N", "2"))
    name = files.names[0]
    package = files.at(name).inside.package
    assert package is None or "checksum or an address" in package.obstacle


def test_a_plain_number_can_be_written_too(compared):
    files = compared(".json", '{"pool": 5}', '{"pool": 50}')
    assert files.at("pool").inside.package.is_plain_value
    assert files.text("pool", versions={"pool": "20"}) == '{"pool": 20}'


def test_what_is_no_version_is_not_written(compared):
    files = compared(".txt", "lib==1\n", "lib==2\n")
    with pytest.raises(UsageError, match="not a version"):
        files.text("lib", versions={"lib": "1\n-e ."})
