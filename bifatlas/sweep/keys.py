"""A key and certificate for one run's connections."""

from __future__ import annotations

import datetime as dt

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security


def temporary_security() -> Security:
    """Like `Security.temporary`, whose search for RSA primes would keep the workers waiting."""
    key, now = ec.generate_private_key(ec.SECP256R1()), dt.datetime.now(dt.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "bifatlas")])
    request = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - dt.timedelta(days=1),
        not_valid_after=now + dt.timedelta(days=365),
    )
    pem = serialization.Encoding.PEM
    certificate = request.sign(key, hashes.SHA256()).public_bytes(pem).decode()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    parts = {"key": secret.decode(), "cert": certificate}
    roles = ("client", "scheduler", "worker")
    texts = {f"tls_{role}_{part}": text for role in roles for part, text in parts.items()}
    return Security(require_encryption=True, tls_ca_file=certificate, **texts)
