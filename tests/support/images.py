"""A stand-in for the official Python image, so that the tests need no image registry."""

import hashlib
import json
import os
import platform
import shutil
import ssl
import subprocess
import tempfile
from pathlib import Path

from tests.support.needs import lack, need

_PACKAGES = "ca-certificates,python3-venv"
_BUNDLE = "/usr/local/share/host-authorities.crt"
_PASSED_ON = ("PIP_INDEX_URL", "PIP_DEFAULT_TIMEOUT", "UV_DEFAULT_INDEX", "UV_INDEX_URL")


def run(*command, **options):
    """The command's standard output. A failure shows all that it printed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-6000:]}\n{done.stderr[-6000:]}"
    return done.stdout


def need_docker(what, *probe):
    """Skip for want of `what`, unless `docker` succeeds with these arguments."""
    if subprocess.run([need("docker"), *probe], capture_output=True).returncode:
        lack(what)


def base_image():
    """The name of a Debian image with Python. It is made once and kept, as a pulled one would be.

    It trusts the authorities that this machine trusts and uses the same package index, so a build
    works wherever pip does. BASE_IMAGE names another base to use instead.
    """
    need_docker("a running Docker daemon", "info")
    if chosen := os.environ.get("BASE_IMAGE"):
        return chosen
    settings = {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
    settings |= {"PIP_CERT": _BUNDLE, "SSL_CERT_FILE": _BUNDLE}
    authorities = Path(ssl.get_default_verify_paths().cafile).read_bytes()
    recipe = json.dumps([_PACKAGES, settings, platform.machine()]).encode() + authorities
    name = f"droopline-test-base:{hashlib.sha256(recipe).hexdigest()[:12]}"
    if not run("docker", "images", "--quiet", name):
        _bootstrap(name, settings, authorities)
    return name


def _bootstrap(name, settings, authorities):
    debootstrap = need("debootstrap")
    if os.geteuid():
        lack("root, for debootstrap (or set BASE_IMAGE)")
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "root.tar")
        run(debootstrap, "--variant=minbase", f"--include={_PACKAGES}", "bookworm", root)
        for unused in ("usr/share/doc", "usr/share/locale", "usr/share/man", "var/cache/apt"):
            shutil.rmtree(root / unused)
        shutil.rmtree(root / "var/lib/apt/lists")
        (root / "etc/apt/apt.conf.d/no-languages").write_text('Acquire::Languages "none";\n')
        (root / _BUNDLE.lstrip("/")).write_bytes(authorities)
        run("tar", "--create", "--file", archive, "--directory", root, ".")
        settings = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", **settings}
        changes = (f"--change=ENV {key}={value}" for key, value in settings.items())
        run("docker", "import", *changes, archive, name)
