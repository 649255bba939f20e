//! API keys, and what each may do.

mod rules;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use serde::Deserialize;
use sha2::{Digest, Sha256};
use subtle::{ConditionallySelectable, ConstantTimeEq};
use tonic::Status;

pub use rules::Guarded;

/// Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    ReadOnly,
    ReadWrite,
    Admin,
}

impl Role {
    fn name(self) -> &'static str {
        match self {
            Self::ReadOnly => "read-only",
            Self::ReadWrite => "read-write",
            Self::Admin => "admin",
        }
    }
}

/// Prints as a placeholder, so that no log or error can show it.
#[derive(Clone, Deserialize)]
#[serde(transparent)]
pub struct Secret(pub String);

impl std::fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("[secret]")
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeySettings {
    /// What the log calls it.
    pub name: Option<String>,
    pub secret: Option<Secret>,
    pub secret_file: Option<PathBuf>,
    pub role: Role,
    /// All when unset.
    pub collections: Option<BTreeSet<String>>,
}

/// From `SECRET[:ROLE[:COLLECTION]...]`.
impl FromStr for KeySettings {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // It may be meant to part keys or collections, and a wrong guess would make a key of a name.
        if text.contains(',') {
            return Err(
                "a key has no comma. Part its collections with ':', and give each key by itself",
            );
        }
        let mut parts = text.split(':');
        let secret = parts.next().map(|secret| Secret(secret.to_owned()));
        let roles = [Role::ReadOnly, Role::ReadWrite, Role::Admin];
        let role = match parts.next() {
            Some(name) => roles.into_iter().find(|role| role.name() == name),
            None => Some(Role::Admin),
        };
        let role = role.ok_or("a key is SECRET or SECRET:ROLE[:COLLECTION]..., with the role read-only, read-write or admin")?;
        let collections = Some(parts.map(str::to_owned).collect::<BTreeSet<_>>());
        let collections = collections.filter(|names| !names.is_empty());
        Ok(Self { name: None, secret, secret_file: None, role, collections })
    }
}

/// What the caller of one request may do.
#[derive(Debug)]
pub struct Grant {
    pub name: String,
    role: Role,
    collections: Option<BTreeSet<String>>,
}

impl Grant {
    pub fn covers(&self, collection: &str) -> bool {
        self.collections.as_ref().is_none_or(|names| names.contains(collection))
    }

    pub fn covers_all(&self) -> bool {
        self.collections.is_none()
    }

    /// It answers alike whether or not the collection exists.
    pub fn check<R: Guarded>(&self, request: &R) -> Result<(), Status> {
        if self.role < R::ROLE {
            let (has, needs) = (self.role.name(), R::ROLE.name());
            return Err(Status::permission_denied(format!(
                "this key is {has}; the call needs {needs}"
            )));
        }
        if !request.collections().iter().all(|name| self.covers(name)) {
            return Err(Status::permission_denied("this key is limited to other collections"));
        }
        Ok(())
    }
}

pub struct Keys {
    digests: Vec<[u8; 32]>,
    grants: Vec<Arc<Grant>>,
}

impl Keys {
    pub fn load<'a>(declared: impl IntoIterator<Item = &'a KeySettings>) -> Result<Self, String> {
        let mut keys = Self { digests: Vec::new(), grants: Vec::new() };
        for (key, number) in declared.into_iter().zip(1..) {
            let name = key.name.clone().unwrap_or_else(|| format!("number {number}"));
            let bad = |reason: &dyn std::fmt::Display| format!("the API key {name}: {reason}");
            let secret = match (&key.secret, &key.secret_file) {
                (Some(Secret(secret)), None) => secret.clone(),
                (None, Some(file)) => fs_err::read_to_string(file).map_err(|it| bad(&it))?,
                _ => return Err(bad(&"it needs either `secret` or `secret_file`")),
            };
            let secret = secret.trim_start_matches('\u{feff}').trim();
            if secret.is_empty() || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
                return Err(bad(&"a secret is visible ASCII characters, and not empty"));
            }
            let digest = Sha256::digest(secret).into();
            if keys.digests.contains(&digest) {
                return Err(bad(&"another key has the same secret"));
            }
            keys.digests.push(digest);
            keys.grants.push(Arc::new(Grant {
                name,
                role: key.role,
                collections: key.collections.clone(),
            }));
        }
        Ok(keys)
    }

    pub fn is_empty(&self) -> bool {
        self.digests.is_empty()
    }

    /// `header` is the request's `authorization`. Without any keys, everyone is an admin.
    pub fn grant(&self, header: Option<&[u8]>) -> Result<Arc<Grant>, Status> {
        if self.is_empty() {
            return Ok(Arc::new(Grant {
                name: "none".into(),
                role: Role::Admin,
                collections: None,
            }));
        }
        let parts = header.and_then(|header| header.split_at_checked("bearer ".len()));
        let (_, secret) = parts
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer "))
            .ok_or_else(|| {
                Status::unauthenticated(
                    "send an API key as `authorization: Bearer KEY`, or with --api-key",
                )
            })?;
        // Digests have one length, and every one is compared, so the time tells nothing.
        let (offered, mut found) = (Sha256::digest(secret.trim_ascii()), u64::MAX);
        for (digest, at) in self.digests.iter().zip(0..) {
            found.conditional_assign(&at, digest[..].ct_eq(&offered));
        }
        let grant = self.grants.get(found as usize).cloned();
        grant.ok_or_else(|| Status::unauthenticated("the API key is not valid"))
    }
}
