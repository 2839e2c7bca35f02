//! A session in its cookie. The plaintext is one byte of flags, then the session's JSON or its id alone.

use std::sync::Arc;

use super::opened::OpenedCookies;
use super::options::SessionOptions;
use super::{Kind, Session};
use crate::clock::{HOUR, Millis};
use crate::cookie::seal::{Opened, has_passed};
use crate::cookie::{Jar, MAX_CHUNKS, MAX_SEALED, Space, chunk_name};
use crate::error::{Code, Result};
use crate::json;
use crate::scrub::Secrets;

const IS_REFERENCE: u8 = 1;
const IS_HANDED_OVER: u8 = 2;

/// A user's cookie or a guest's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Slot {
    User,
    Guest,
}

/// An authentic cookie.
#[derive(Clone)]
pub struct Presented {
    pub content: Content,
    /// The middleware wrote it into the request, so the browser may not have it.
    pub handed_over: bool,
    pub has_older_secret: bool,
    /// Those of the session, if it is `Whole`.
    pub secrets: Secrets,
}

/// Each with its sealed expiry. `None` is an authentic cookie that cannot be read.
pub type KnownCookies = OpenedCookies<(Millis, Option<Presented>)>;

#[derive(Clone)]
pub enum Content {
    Whole(Arc<Session>),
    Reference(String),
    Expired,
}

impl Presented {
    fn read(opened: &Opened) -> Option<Self> {
        let (flags, text) = opened.plaintext.split_first()?;
        let text = std::str::from_utf8(text).ok()?;
        let (content, secrets) = if flags & IS_REFERENCE != 0 {
            (Content::Reference(text.to_owned()), Secrets::default())
        } else {
            let session: Session = serde_json::from_str(text).ok()?;
            let secrets = session.secret_values().collect();
            (Content::Whole(Arc::new(session)), secrets)
        };
        let (handed_over, has_older_secret) = (flags & IS_HANDED_OVER != 0, opened.has_older_secret);
        Some(Self { content, handed_over, has_older_secret, secrets })
    }

    /// `None` if the cookie holds only an id, or has expired.
    pub fn session(&self) -> Option<&Arc<Session>> {
        if let Content::Whole(session) = &self.content { Some(session) } else { None }
    }

    pub fn session_id(&self) -> Option<&str> {
        match &self.content {
            Content::Whole(session) => Some(&session.id),
            Content::Reference(id) => Some(id),
            Content::Expired => None,
        }
    }
}

impl Slot {
    pub fn of(session: &Session) -> Self {
        if session.kind == Kind::Guest { Self::Guest } else { Self::User }
    }

    pub fn name(self, options: &SessionOptions, secure: bool) -> String {
        options.cookie.full_name(if self == Self::Guest { "-guest" } else { "" }, secure)
    }

    /// Every name that this slot may use, with whether it is a `Secure` one.
    pub fn names(self, options: &SessionOptions) -> impl Iterator<Item = (String, bool)> {
        let chunks =
            move |secure| (0..MAX_CHUNKS).map(move |index| (chunk_name(&self.name(options, secure), index), secure));
        chunks(true).chain(chunks(false))
    }

    /// The first readable cookie. A sibling domain can plant an unprefixed one, so the caller says if those count.
    pub fn read(
        self,
        options: &SessionOptions,
        known: &KnownCookies,
        jar: Jar,
        accepts_insecure: impl FnOnce() -> bool,
        now: Millis,
    ) -> Option<Presented> {
        let under = |secure| {
            let name = self.name(options, secure);
            let mut values = jar.joined(&name).filter(|sealed| sealed.len() <= MAX_SEALED);
            let open = |sealed: &str| {
                let opened = options.keys.open(Space::Session, &name, sealed)?;
                Some((opened.expires_at(), Presented::read(&opened)))
            };
            let (expires_at, presented) =
                values.find_map(|sealed| known.get_or_open(&name, &sealed, || open(&sealed)))?;
            if !has_passed(expires_at, now) {
                return presented;
            }
            let (handed_over, has_older_secret) =
                presented.map_or((false, false), |cookie| (cookie.handed_over, cookie.has_older_secret));
            Some(Presented { content: Content::Expired, handed_over, has_older_secret, secrets: Secrets::default() })
        };
        under(true).or_else(|| under(false).filter(|_| accepts_insecure()))
    }

    /// The Set-Cookie lines that remove whatever the browser sent in this slot, but for the names in `keep`.
    pub fn removals(self, options: &SessionOptions, jar: Jar, keep: &[(String, String)]) -> Vec<String> {
        let is_stale = |name: &String| jar.get(name).is_some() && keep.iter().all(|(kept, _)| kept != name);
        let stale = self.names(options).filter(|(name, _)| is_stale(name));
        stale.map(|(name, secure)| options.cookie.attributes(secure).line(&name, "", 0)).collect()
    }
}

impl Session {
    pub fn is_secure(&self, options: &SessionOptions) -> bool {
        options.cookie.secure.unwrap_or(!self.insecure)
    }

    /// The cookie's name and its whole value.
    pub fn sealed(&self, options: &SessionOptions, handed_over: bool) -> (String, String) {
        let flags = u8::from(self.stored) * IS_REFERENCE + u8::from(handed_over) * IS_HANDED_OVER;
        let text = if self.stored { self.id.clone() } else { json::encode(self) };
        let name = Slot::of(self).name(options, self.is_secure(options));
        let sealed = options.keys.seal(
            Space::Session,
            &name,
            Some(self.cookie_end(options)),
            &[&[flags], text.as_bytes()].concat(),
        );
        (name, sealed)
    }

    /// The names and values of the cookie's chunks.
    pub fn chunks(&self, options: &SessionOptions, handed_over: bool) -> Result<Vec<(String, String)>> {
        let (name, sealed) = self.sealed(options, handed_over);
        if sealed.len() > MAX_SEALED {
            return Err(Code::SessionTooLarge.because(format!(
                "The session needs {} bytes of cookies, over the limit of {MAX_SEALED}, beyond which Node would refuse \
                 the browser's requests. Set `session.storage: 'store'`, or make the tokens or the user smaller.",
                sealed.len()
            )));
        }
        Ok(options.cookie.attributes(self.is_secure(options)).chunks(&name, &sealed))
    }

    /// How long the browser should keep the cookie.
    pub fn cookie_life(&self, options: &SessionOptions, now: Millis) -> Millis {
        // Without its cookie an expired user would look like a new visitor, and become a guest unawares.
        // An expired guest's parallel calls would each become another guest.
        let linger = if options.has_guests && self.kind != Kind::Pending { 24 * HOUR } else { 0 };
        (self.cookie_end(options).saturating_sub(now) + linger).max(1)
    }

    /// A cookie that holds only an id is not rewritten when a refresh extends the session.
    fn cookie_end(&self, options: &SessionOptions) -> Millis {
        if self.stored && self.kind != Kind::Pending { self.latest_end(options) } else { self.expires_at }
    }
}
