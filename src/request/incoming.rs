//! One request, and what follows from it without any I/O.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use http::header::{ACCEPT_LANGUAGE, COOKIE, REFERER, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;
use serde_json::Value;

use super::head::{Destination, Head};
use super::services::Services;
use crate::backend::{Backend, Origin};
use crate::clock::Millis;
use crate::config::Config;
use crate::cookie::Jar;
use crate::error::{Code, Result, quoted};
use crate::guard::{address, origin};
use crate::headers::{header, is_plain_name};
use crate::host::Hook;
use crate::observe::Reporter;
use crate::options::Setting;
use crate::path::{Target, below};
use crate::scrub::Secrets;
use crate::session::{Presented, Session, Slot};

pub const LOCALE_HEADER: &str = "x-gatehouse-locale";
pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
/// The app of a call with no visitor, such as the doctor's. Sanctum trusts this host by default.
const STAND_IN_HOST: &str = "localhost:3000";

pub struct Request<'a> {
    pub services: &'a Services,
    pub config: &'a Config,
    pub head: Head,
    pub address: Option<IpAddr>,
    /// What the browser sent in the user's cookie.
    pub cookie: Option<Presented>,
    id: OnceLock<HeaderValue>,
    /// With `debug` on, what was decided.
    notes: Mutex<Vec<String>>,
}

/// A target below the mount.
pub struct Route {
    pub target: Target,
    app_start: usize,
    mount_end: usize,
}

impl Route {
    /// The path as `routes` patterns see it.
    pub fn app_path(&self) -> &str {
        &self.target.path()[self.app_start..]
    }

    /// The path below the mount.
    pub fn path(&self) -> &str {
        &self.target.path()[self.mount_end..]
    }
}

impl<'a> Request<'a> {
    pub fn new(services: &'a Services, head: Head) -> Self {
        let config = &*services.config;
        let address = address::client(&config.trust_proxy, &head.headers, head.peer);
        let mut request =
            Self { services, config, head, address, cookie: None, id: OnceLock::new(), notes: Mutex::default() };
        request.cookie = request.read_cookie(Slot::User);
        request
    }

    pub fn now(&self) -> Millis {
        self.services.log.clock.now()
    }

    pub fn jar(&self) -> Jar<'_> {
        Jar(&self.head.headers)
    }

    pub fn read_cookie(&self, slot: Slot) -> Option<Presented> {
        self.head.headers.get(COOKIE)?;
        slot.read(
            &self.config.session,
            &self.services.known_cookies,
            self.jar(),
            || self.accepts_insecure_cookies(),
            self.now(),
        )
    }

    /// Whether a cookie without the `Secure` prefix counts.
    pub fn accepts_insecure_cookies(&self) -> bool {
        match self.config.session.cookie.secure {
            Some(secure) => !secure,
            None => origin::is_asked_on_loopback(&self.head.headers),
        }
    }

    /// Empty for a visitor.
    pub fn session_id(&self) -> &str {
        self.cookie.as_ref().and_then(Presented::session_id).unwrap_or("")
    }

    /// The call's own time-out, else the configured one.
    pub fn timeout(&self) -> Result<Millis> {
        if self.head.extras.timeout.is_null() {
            return Ok(self.config.proxy.timeout);
        }
        Ok(Setting::new(&self.head.extras.timeout, "timeout").positive_duration()?.unwrap_or(self.config.proxy.timeout))
    }

    pub fn base_path(&self) -> &str {
        self.head
            .extras
            .base_path
            .as_deref()
            .filter(|known| !known.is_empty())
            .unwrap_or(&self.config.app_url.base_path)
    }

    pub fn public_origin(&self) -> Option<String> {
        self.config.app_url.public_origin(&self.head.headers)
    }

    /// The app's origin, for `backend.origin: 'app'`.
    pub fn origin_for_backend(&self) -> Option<String> {
        let scheme = || self.config.app_url.scheme(&self.head.headers);
        self.public_origin().or_else(|| self.stand_in_host().map(|host| format!("{}://{host}", scheme())))
    }

    /// A backend with `prepare` serves no call that names no origin.
    fn stand_in_host(&self) -> Option<&'static str> {
        let contract = &self.config.backend;
        (contract.prepare.is_some() && matches!(contract.origin, Some(Origin::App))).then_some(STAND_IN_HOST)
    }

    /// The mount as the browser sees it.
    pub fn public_mount(&self) -> String {
        [self.base_path(), &self.config.proxy.mount].concat()
    }

    pub fn route(&self, target: &str) -> Result<Route> {
        if let Some(to) = self.head.extras.to {
            let path = if to == Destination::Api { target.trim_start_matches('/') } else { "" };
            if path.starts_with("http://") || path.starts_with("https://") {
                return Err(Code::BadRequest.because(
                    "The API client takes a path below `baseUrl`. Another service belongs in `proxy.upstreams`.",
                ));
            }
            return Ok(Route { target: Target::parse(&format!("/{path}"))?, app_start: 0, mount_end: 0 });
        }
        let (target, mount) = (Target::parse(target)?, &self.config.proxy.mount);
        // Next removes `basePath` before some doors and not before others.
        let after = |base: &str| below(below(target.path(), base)?, mount).map(|_| base.len());
        let outside = || {
            Code::NotFound.because(format!("This handler serves paths below {mount}/. If it lives elsewhere, set `proxy.mount`, or `appUrl` for a basePath."))
        };
        let app_start = after(self.base_path()).or_else(|| after("")).ok_or_else(outside)?;
        Ok(Route { target, app_start, mount_end: app_start + mount.len() })
    }

    /// The page's locale: from the middleware, else from the page that made this call.
    pub fn locale(&self) -> Option<&'a str> {
        let i18n = self.config.i18n.as_ref()?;
        let handed_over = || i18n.locale(header(&self.head.headers, LOCALE_HEADER)?);
        let of_referer = || {
            let page = url::Url::parse(header(&self.head.headers, REFERER)?).ok()?;
            i18n.split(below(page.path(), self.base_path()).unwrap_or(page.path())).map(|(locale, _)| locale)
        };
        handed_over().or_else(of_referer).or(i18n.default_locale.as_deref())
    }

    /// One from a trusted proxy is kept, so that its log and the backend's agree.
    pub fn id(&self) -> &HeaderValue {
        self.id.get_or_init(|| {
            let is_plain = |id: &&HeaderValue| id.len() <= 128 && id.to_str().is_ok_and(is_plain_name);
            let given = self.head.headers.get(REQUEST_ID).filter(is_plain).filter(|_| self.config.trust_proxy.is_set());
            given
                .cloned()
                .unwrap_or_else(|| crate::ids::random::<15>().try_into().unwrap_or(HeaderValue::from_static("-")))
        })
    }

    /// Tells an upstream about the browser, in headers that the browser cannot choose.
    pub fn describe_client(&self, to: &mut HeaderMap) {
        const FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
        const HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
        const PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
        let headers = &self.head.headers;
        let configured =
            self.config.app_url.origin.as_ref().and_then(|origin| origin.split_once("://")).map(|(_, host)| host);
        let shown =
            || if self.config.trust_proxy.is_set() { origin::host(headers) } else { origin::direct_host(headers) };
        let mut set = |name: HeaderName, value: Option<&str>| {
            value.and_then(|value| value.parse().ok()).map(|value| to.insert(name, value));
        };
        let address = self.address.map(|address| address.to_string());
        set(FOR, address.as_deref());
        if let Some(name) = &self.config.backend.address_header {
            set(name.clone(), address.as_deref());
        }
        set(HOST, configured.or_else(shown).or_else(|| self.stand_in_host()));
        set(ACCEPT_LANGUAGE, self.locale());
        if let Some(traceparent) = self.head.extras.traceparent.as_ref().filter(|context| !context.is_empty()) {
            set(HeaderName::from_static("traceparent"), Some(traceparent));
        }
        to.insert(PROTO, HeaderValue::from_static(self.config.app_url.scheme(headers)));
        to.insert(REQUEST_ID, self.id().clone());
        crate::net::ensure_user_agent(to);
    }

    /// The backend, as reached on behalf of this request.
    pub fn backend(&self) -> Backend {
        let Services { config, network, log, .. } = self.services;
        let passed =
            [USER_AGENT, ACCEPT_LANGUAGE].map(|name| Some((name.clone(), self.head.headers.get(name)?.clone())));
        let mut headers = passed.into_iter().flatten().collect();
        self.describe_client(&mut headers);
        let mut forwarded = HeaderMap::new();
        for (name, value) in self.head.headers.iter().filter(|(name, _)| config.backend.forwarded.contains(name)) {
            forwarded.append(name, value.clone());
        }
        Backend {
            forwarded,
            warned: log.warned.clone(),
            contract: config.backend.clone(),
            transport: network.transport.clone(),
            clock: log.clock.clone(),
            host: log.host.clone(),
            call_id: self.head.call_id,
            headers,
            app_origin: self.origin_for_backend(),
            timeout: config.proxy.timeout,
        }
    }

    /// The secrets in the cookie that it came with.
    pub fn secrets(&self) -> Secrets {
        self.cookie.as_ref().map(|cookie| cookie.secrets.clone()).unwrap_or_default()
    }

    /// Adds those of `session` to `secrets`.
    pub fn add_secrets_of(&self, session: &Arc<Session>, secrets: &mut Secrets) {
        match self.cookie.as_ref().filter(|cookie| cookie.session().is_some_and(|own| Arc::ptr_eq(own, session))) {
            Some(cookie) => secrets.add_all(&cookie.secrets),
            None => secrets.extend(session.secret_values()),
        }
    }

    pub fn reporter(&self) -> Reporter {
        Reporter {
            log: self.services.log.clone(),
            call_id: self.head.call_id,
            is_traced: self.head.extras.traceparent.is_some(),
            address: self.address,
            method: self.head.method.clone(),
            path: self.head.target.chars().take_while(|c| !matches!(c, '?' | '#')).take(500).collect(),
            secrets: self.secrets(),
        }
    }

    pub async fn ask(&self, hook: Hook) -> Result<Value> {
        self.services.log.host.ask(self.head.call_id, hook).await
    }

    /// Whether the answer's cookies will reach the browser. Only JavaScript knows that of a call by server code.
    pub async fn can_set_cookies(&self) -> bool {
        self.head.door.sets_cookies || self.ask(Hook::CanSetCookies).await.is_ok_and(|can| can == true)
    }

    pub fn note(&self, decision: impl std::fmt::Display) {
        if self.config.debug {
            self.notes.lock().push(decision.to_string());
        }
    }

    /// The line that `debug` logs.
    pub fn log_notes(&self, reporter: &Reporter, outcome: impl std::fmt::Display, user_id: Option<&str>) {
        let user = user_id.map_or_else(|| "no user".into(), |id| format!("user {}", quoted(id)));
        let notes = self.notes.lock().join("; ");
        let why = if notes.is_empty() { "nothing to do" } else { &notes };
        reporter.debug(&format!("{} {} -> {outcome} ({user}): {why}", self.head.method, quoted(&reporter.path())));
    }
}
