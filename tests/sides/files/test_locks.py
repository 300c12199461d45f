"""One package of a lock file is one change, and makes just the lock file of that update."""

import json

import pytest


def needed(name):
    return "base" if name == "gone" else "lib"


def uv_lock(versions):
    text = 'version = 1\n\n[[package]]\nname = "app"\nversion = "0"\nsource = { virtual = "." }\n'
    text += "dependencies = [\n" + "".join(f'    {{ name = "{n}" }},\n' for n in versions) + "]\n"
    for name, version in versions.items():
        text += f'\n[[package]]\nname = "{name}"\nversion = "{version}"\n'
        text += 'source = { registry = "https://example.org" }\n'
        text += f'wheels = [\n    {{ hash = "{name}{version}" }},\n]\n'
    return text


def poetry_lock(versions):
    tables = [
        f'[[package]]\nname = "{name}"\nversion = "{version}"\n\n'
        f'[package.dependencies]\nlib = ">={version}"\n\n'
        for name, version in versions.items()
    ]
    return "".join(tables) + '[metadata]\nlock-version = "2.0"\n'


def cargo_lock(versions):
    return "version = 3\n" + "".join(
        f'\n[[package]]\nname = "{name}"\nversion = "{version}"\nsource = "registry"\n'
        f'dependencies = [\n "{needed(name)} {versions[needed(name)]}",\n]\n'
        for name, version in versions.items()
    )


def npm_lock(versions):
    records = {n: {"version": v, "integrity": f"sha512-{n}{v}"} for n, v in versions.items()}
    project = {"": {"dependencies": {name: f"^{v}" for name, v in versions.items()}}}
    packages = project | {f"node_modules/{name}": record for name, record in records.items()}
    lock = {"lockfileVersion": 2, "packages": packages, "dependencies": records}
    return json.dumps(lock, indent=2)


def yarn_lock(versions):
    return "# yarn lockfile v1\n\n" + "".join(
        f'\n"{name}@^{version}", "{name}@*":\n  version "{version}"\n  integrity {version}\n'
        for name, version in versions.items()
    )


def berry_lock(versions):
    text = '__metadata:\n  version: 8\n\n"app@workspace:.":\n  version: 0.0.0\n  dependencies:\n'
    text += "".join(f'    "{name}": "npm:^{version}"\n' for name, version in versions.items())
    for name, version in versions.items():
        text += f'\n"{name}@npm:^{version}":\n  version: {version}\n  checksum: {version}\n'
    return text


def pnpm_lock(versions):
    text = "lockfileVersion: '9.0'\n\nimporters:\n\n  .:\n    dependencies:\n"
    text += "".join(f"      '{name}':\n        version: {v}\n" for name, v in versions.items())
    text += "\npackages:\n"
    text += "".join(f"\n  '{n}@{v}':\n    resolution: {{sum: {v}}}\n" for n, v in versions.items())
    text += "\nsnapshots:\n"
    for name, version in versions.items():
        text += f"\n  '{name}@{version}':\n    dependencies:\n"
        text += f"      {needed(name)}: {versions[needed(name)]}\n"
    return text


LOCKS = [uv_lock, poetry_lock, cargo_lock, npm_lock, yarn_lock, berry_lock, pnpm_lock]


@pytest.mark.parametrize("lock", LOCKS)
def test_each_mixture_is_the_lock_file_of_those_updates(compared, lock):
    good = {"base": "1.0", "gone": "1.0", "lib": "1.0", "same": "1.0", "@web/top": "1.0"}
    bad = {"base": "1.0", "lib": "2.0", "same": "1.0", "@web/top": "1.1"}
    files = compared(".lock", lock(good), lock(bad))
    assert files.changes == {
        "@web/top": ("1.0", "1.1"),
        "gone": ("1.0", None),
        "lib": ("1.0", "2.0"),
    }
    for applied in files.subsets():
        versions = {name: (bad if name in applied else good).get(name) for name in good}
        assert files.text(*applied) == lock({name: v for name, v in versions.items() if v})
    assert "checksum" in files.at("lib").inside.package.obstacle


@pytest.mark.parametrize("lock", LOCKS)
def test_an_added_package_shifts_no_other(compared, lock):
    good, bad = {"lib": "1", "z": "1"}, {"first": "1", "lib": "1", "z": "2"}
    files = compared(".lock", lock(good), lock(bad))
    assert files.changes == {"first": (None, "1"), "z": ("1", "2")}
    assert files.text("first") == lock(bad | good)


def test_a_new_checksum_for_the_same_version_is_a_change(compared):
    good = npm_lock({"lib": "1"})
    files = compared(".json", good, good.replace("sha512-", "sha1-"))
    assert files.changes == {"lib": ("1", "1 with other details")}


def test_packages_whose_versions_pnpm_writes_together_change_together(compared):
    text = "lockfileVersion: '9.0'\nsnapshots:\n  dom@{}(core@{}): {{}}\n  core@{}: {{}}\n"
    assert compared(".yaml", text.format(1, 1, 1), text.format(1, 2, 2)).names == ["core"]
    assert compared(".yaml", text.format(1, 1, 1), text.format(2, 2, 2)).names == ["core + dom"]


def test_an_alias_of_pnpm_changes_with_its_package(compared):
    text = "lockfileVersion: '9.0'\ndependencies:\n  nick:\n    version: lib@N\n"
    text += "packages:\n  lib@N: {}\n"
    assert compared(".yaml", text.replace("@N", "@1"), text.replace("@N", "@2")).names == ["lib"]


def test_the_references_to_a_package_that_forks_come_with_it(compared):
    def lock(top, *libs):
        record = '[[package]]\nname = "%s"\nversion = "%s"\nsource = { registry = "r" }\n'
        needs = ", ".join(f'{{ name = "lib", version = "{version}" }}' for version in libs)
        text = "".join(record % ("lib", version) for version in libs) + record % ("top", top)
        return f"{text}dependencies = [{needs}]\n"

    files = compared(".lock", lock(1, 1), lock(2, 2, 3))
    assert (files.text("top"), files.text("lib")) == (lock(2, 1), lock(1, 2, 3))


def test_a_package_comes_after_those_it_needs_and_a_removed_one_last(compared):
    good, bad = (
        {"app": "1", "base": "1", "gone": "1", "lib": "1"},
        {"app": "2", "base": "1", "lib": "2"},
    )
    assert compared(".lock", cargo_lock(good), cargo_lock(bad)).names == ["lib", "app", "gone"]


def test_a_package_is_not_removed_while_another_still_needs_it(compared):
    good = cargo_lock({"lib": "1", "top": "1"})
    files = compared(
        ".lock", good, '[[package]]\nname = "top"\nversion = "2"\nsource = "registry"\n'
    )
    assert files.text("lib") == good
    assert 'name = "lib"' in files.text("top")
    assert "lib" not in files.text("lib", "top")
