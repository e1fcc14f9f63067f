"""The stack's own certificate authority, and the broker's certificate."""

import ipaddress
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from droopline.errors import InputError, Problem
from droopline_optimizer.storage.files import write_whole

_LIFETIME = timedelta(days=20 * 365)
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)  # Where a device with no clock battery starts.
_AUTHORITY = x509.Name.from_rfc4514_string("CN=Droopline stack authority")
_BROKER = x509.Name.from_rfc4514_string("CN=Droopline broker")
_SIGNS_CERTIFICATES = x509.KeyUsage(
    digital_signature=False,
    content_commitment=False,
    key_encipherment=False,
    data_encipherment=False,
    key_agreement=False,
    key_cert_sign=True,
    crl_sign=True,
    encipher_only=False,
    decipher_only=False,
)

_Key = ec.EllipticCurvePrivateKey


def certify_broker(folder: Path, ca_file: Path, hosts: Iterable[str]) -> Path:
    """Write a new key and certificate for these hosts into one file in `folder`, and name it.

    The authority is made once and kept, so copies of `ca_file` outlive a change of hosts.
    """
    names = x509.SubjectAlternativeName([_alternative_name(host) for host in hosts])
    authority_key, authority = _authority(folder / "authority.pem")
    write_whole(ca_file, authority.public_bytes(Encoding.PEM).decode())
    key = ec.generate_private_key(ec.SECP256R1())
    certificate = (
        _draft(_BROKER, key, authority_key)
        .add_extension(names, critical=False)
        .add_extension(x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), critical=False)
        .sign(authority_key, hashes.SHA256())
    )
    path = folder / "broker.pem"
    _write_pair(path, key, certificate)
    return path


def _authority(path: Path) -> tuple[_Key, x509.Certificate]:
    if path.exists():
        pem = path.read_bytes()
        key = serialization.load_pem_private_key(pem, password=None)
        assert isinstance(key, _Key)
        stored = x509.load_pem_x509_certificate(pem)
        if stored.not_valid_before_utc <= _VALID_FROM:
            return key, stored
    else:
        key = ec.generate_private_key(ec.SECP256R1())
    # A stored authority that starts later keeps its key and name, so its copies stay good.
    certificate = (
        _draft(_AUTHORITY, key, key)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_SIGNS_CERTIFICATES, critical=True)
        .sign(key, hashes.SHA256())
    )
    _write_pair(path, key, certificate)
    return key, certificate


def _draft(subject: x509.Name, key: _Key, signer: _Key) -> x509.CertificateBuilder:
    own_id = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
    signer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(_AUTHORITY)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_VALID_FROM)
        .not_valid_after(datetime.now(UTC) + _LIFETIME)
        .add_extension(own_id, critical=False)
        .add_extension(signer_id, critical=False)
    )


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host.strip("[]")))
    except ValueError:
        if re.fullmatch(r"[\w-]+(\.[\w-]+)*", host, re.ASCII):
            return x509.DNSName(host)
    cure = "List host names or IP addresses, with commas between them and no ports"
    raise InputError(Problem("", "DROOPLINE_TLS_NAMES", f"{host!r} is not a host", cure))


def _write_pair(path: Path, key: _Key, certificate: x509.Certificate) -> None:
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    write_whole(path, (private + certificate.public_bytes(Encoding.PEM)).decode())
