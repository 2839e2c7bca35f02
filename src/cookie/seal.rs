//! Format 1 of a sealed value, as unpadded base64url of:
//!
//! ```text
//! version (1) | key id (4) | expiry (8) | salt (16) | nonce (12) | AES-256-GCM ciphertext | tag (16)
//! ```
//!
//! - `root` is HKDF-SHA256-Extract of the secret, with the salt `next-gatehouse/1`.
//! - The key id is the first 4 bytes of Expand(`root`, `key id`).
//! - The key is 32 bytes of Expand(`root`, the space's label, a zero byte, the value's salt). Each value has a
//!   key of its own, so GCM's bound of 2^32 random nonces per key is never approached.
//! - The associated data is the first 41 bytes and then the purpose.
//! - The expiry is Unix milliseconds, big-endian, or 0 for none.

use std::sync::LazyLock;

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};
use base64::Engine;
use base64::engine::Simd;
use base64::engine::general_purpose::NO_PAD;
use hkdf::Hkdf;
use secrecy::zeroize::Zeroizing;
use sha2::Sha256;
use subtle::ConstantTimeEq;

use crate::clock::Millis;
use crate::error::Result;
use crate::ids;
use crate::options::Setting;

const VERSION: u8 = 1;
const HEADER: usize = 41;
const TAG: usize = 16;

static BASE64: LazyLock<Simd> = LazyLock::new(|| Simd::url_safe(NO_PAD));

/// Values of one space never open in another, whatever their purpose.
#[derive(Clone, Copy)]
pub enum Space {
    /// Session and guest cookies. The purpose is the cookie's full name.
    Session,
    /// `encryptCookie`.
    Value,
    /// Sessions in the store. The purpose is the session id.
    Store,
    /// Redirect logins and logouts under way.
    Login,
}

/// The keys of `secret`. The first seals and signs, and all open.
pub struct Keyring {
    current: Root,
    older: Vec<Root>,
}

/// An authentic value, which may have expired.
pub struct Opened {
    /// What was sealed.
    pub plaintext: Vec<u8>,
    /// A secret other than the first sealed it.
    pub(crate) has_older_secret: bool,
    expires_at: Millis,
}

struct Root {
    id: [u8; 4],
    hkdf: Hkdf<Sha256>,
}

impl Keyring {
    /// `None` for an empty list.
    pub fn new(secrets: &[&str]) -> Option<Self> {
        let mut roots = secrets.iter().map(|secret| Root::new(secret));
        Some(Self { current: roots.next()?, older: roots.collect() })
    }

    /// Reads `secret`. An unset entry after the first is skipped, so that a list can name an old secret that may be gone.
    pub(crate) fn read(setting: &Setting) -> Result<Self> {
        const SHORTEST: usize = 32;
        let mut secrets = Vec::new();
        for item in setting.items() {
            match item.text()? {
                Some(secret) if secret.chars().count() >= SHORTEST => secrets.push(secret),
                None if !secrets.is_empty() => {}
                None => return Err(item.missing()),
                Some(_) => {
                    return Err(
                        item.invalid("must have at least 32 characters. `npx gatehouse secret` prints a good one")
                    );
                }
            }
        }
        Self::new(&secrets).ok_or_else(|| setting.missing())
    }

    /// Encrypts `plaintext`, bound to its space, purpose and expiry.
    pub fn seal(&self, space: Space, purpose: &str, expires_at: Option<Millis>, plaintext: &[u8]) -> String {
        let (salt, nonce) = (ids::random_bytes::<16>(), ids::random_bytes::<12>());
        let expiry = expires_at.unwrap_or(0).to_be_bytes();
        let mut sealed = [&[VERSION][..], &self.current.id, &expiry, &salt, &nonce, plaintext].concat();
        let (header, body) = sealed.split_at_mut(HEADER);
        let bound = [header, purpose.as_bytes()].concat();
        let tag = (self.current.cipher(space, &salt).encrypt_inout_detached(&nonce.into(), &bound, body.into()))
            .expect("GCM refuses only a message of 64 GiB");
        sealed.extend_from_slice(&tag);
        BASE64.encode(sealed)
    }

    /// `None` for anything that this keyring did not seal for this space and purpose.
    pub fn open(&self, space: Space, purpose: &str, sealed: &str) -> Option<Opened> {
        let bytes = BASE64.decode(sealed).ok()?;
        let (header, rest) = bytes.split_first_chunk::<HEADER>()?;
        let (body, tag) = rest.split_last_chunk::<TAG>()?;
        let (&[VERSION], fields) = header.split_first_chunk()? else { return None };
        let (id, fields) = fields.split_first_chunk::<4>()?;
        let (expiry, fields) = fields.split_first_chunk::<8>()?;
        let (salt, nonce) = fields.split_last_chunk::<12>()?;
        let bound = [header, purpose.as_bytes()].concat();
        self.roots().filter(|root| root.id == *id).find_map(|root| {
            let mut plaintext = body.to_vec();
            let cipher = root.cipher(space, salt);
            cipher.decrypt_inout_detached(nonce.into(), &bound, plaintext.as_mut_slice().into(), tag.into()).ok()?;
            Some(Opened {
                plaintext,
                has_older_secret: root.id != self.current.id,
                expires_at: Millis::from_be_bytes(*expiry),
            })
        })
    }

    /// A message authentication code. HKDF-Expand of one block is HMAC-SHA256 under the root.
    pub(crate) fn sign(&self, label: &str, message: &str) -> String {
        self.current.sign(label, message)
    }

    pub(crate) fn verify(&self, label: &str, message: &str, signature: &str) -> bool {
        self.roots().any(|root| root.sign(label, message).as_bytes().ct_eq(signature.as_bytes()).into())
    }

    /// An Ed25519 seed for each secret, so that rotating `secret` rotates minted tokens' keys.
    pub(crate) fn signing_seeds(&self) -> impl Iterator<Item = Zeroizing<[u8; 32]>> {
        self.roots().map(|root| root.expand("signing seed", &[]))
    }

    fn roots(&self) -> impl Iterator<Item = &Root> {
        std::iter::once(&self.current).chain(&self.older)
    }
}

impl Opened {
    /// Whether its sealed expiry has passed.
    pub fn has_expired(&self, now: Millis) -> bool {
        has_passed(self.expires_at, now)
    }

    pub(crate) fn expires_at(&self) -> Millis {
        self.expires_at
    }
}

/// For a sealed expiry, where 0 stands for none.
pub(crate) fn has_passed(expires_at: Millis, now: Millis) -> bool {
    expires_at != 0 && expires_at <= now
}

impl Root {
    fn new(secret: &str) -> Self {
        let hkdf = Hkdf::new(Some(b"next-gatehouse/1"), secret.as_bytes());
        let mut id = [0; 4];
        hkdf.expand(b"key id", &mut id).expect("HKDF can give 4 bytes");
        Self { id, hkdf }
    }

    fn cipher(&self, space: Space, salt: &[u8]) -> Aes256Gcm {
        let label = match space {
            Space::Session => "session",
            Space::Value => "value",
            Space::Store => "store",
            Space::Login => "login",
        };
        Aes256Gcm::new((&*self.expand(label, salt)).into())
    }

    fn sign(&self, label: &str, message: &str) -> String {
        BASE64.encode(self.expand(label, message.as_bytes()).as_slice())
    }

    fn expand(&self, label: &str, context: &[u8]) -> Zeroizing<[u8; 32]> {
        let mut key = Zeroizing::new([0; 32]);
        self.hkdf.expand_multi_info(&[label.as_bytes(), &[0], context], &mut *key).expect("HKDF can give 32 bytes");
        key
    }
}
