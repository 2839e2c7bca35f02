//! A page's address as `routes` sees it: who may see it, and where anyone else is sent.

use http::Method;
use http::header::{ACCEPT, CONTENT_TYPE};
use serde::Deserialize;

use super::endpoint::Access;
use super::guards::{CsrfProof, restrictions};
use crate::backend::request::form;
use crate::error::{Code, Error, Result};
use crate::guard::{Needs, Served};
use crate::headers::header;
use crate::path::{Target, as_location, below, is_local_path, without_last_slash};
use crate::request::{Request, navigation};

pub struct Page<'a> {
    request: &'a Request<'a>,
    target: Target,
    /// Less `basePath`.
    path: String,
    /// Less the locale and a last slash too: what `routes` patterns see.
    pub app_path: String,
    locale: Option<&'a str>,
    /// The page that Next serves, where `routes` must judge it as well as the address.
    served: Option<&'a Served>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Audience {
    #[default]
    Anyone,
    SignedIn,
    SignedOut,
}

/// What `routes` says of a page, roles aside.
pub struct PageRule {
    pub audience: Audience,
    pub csrf: CsrfProof,
}

pub struct Refused<'a> {
    pub error: &'a Error,
    /// It was for being signed in.
    pub is_for_guests: bool,
    /// The caller's `redirectTo`.
    pub chosen: Option<&'a str>,
    pub knows_page: bool,
}

impl<'a> Page<'a> {
    pub fn new(request: &'a Request<'a>, served: Option<&'a Served>) -> Result<Self> {
        let target = Target::parse(if request.head.target.is_empty() { "/" } else { &request.head.target })?;
        let path = below(target.path(), request.base_path()).unwrap_or(target.path());
        let path = if path.is_empty() { "/" } else { path }.to_owned();
        let localised = request.config.i18n.as_ref().and_then(|i18n| i18n.split(&path));
        let app_path = without_last_slash(localised.map_or(&path, |(_, rest)| rest)).to_owned();
        let locale = localised.map(|(locale, _)| locale);
        let served = served.filter(|served| served.path != app_path && !request.config.routes.opens_by_name(&app_path));
        Ok(Self { request, target, path, app_path, locale, served })
    }

    pub fn is_static_file(&self) -> bool {
        self.app_path.starts_with("/_next/static/") && self.served.is_none()
    }

    pub fn below_mount(&self) -> Option<&str> {
        below(&self.app_path, &self.request.config.proxy.mount)
    }

    pub fn rule(&self) -> PageRule {
        let (request, routes, path) = (self.request, &self.request.config.routes, self.app_path.as_str());
        let serves_protected =
            self.served.is_some_and(|served| routes.protects(served, path, request.config.i18n.is_some()));
        let ruling = if serves_protected { Some(true) } else { routes.is_protected(path) };
        // Server actions have Next's own check, and a public path may be a webhook or another site's callback.
        let csrf = match request.head.headers.contains_key("next-action") || ruling == Some(false) {
            true => CsrfProof::Nothing,
            false if request.cookie.is_none() || self.is_form() => CsrfProof::Source,
            false => CsrfProof::Configured,
        };
        let is_open = || match self.below_mount() {
            // A `protected` rule outweighs an open endpoint.
            Some(endpoint) => {
                ruling.is_none()
                    && (routes.is_login_page(path) || Access::to(request.config, endpoint) != Access::SignedIn)
            }
            None => routes.is_login_page(path),
        };
        let audience = if routes.guest_only.open(path) && !serves_protected {
            // A form on a guest's page must still work in a tab that has since signed in.
            if request.head.method.is_safe() { Audience::SignedOut } else { Audience::Anyone }
        } else if ruling.unwrap_or(routes.protected_by_default) && !is_open() {
            Audience::SignedIn
        } else {
            Audience::Anyone
        };
        PageRule { audience, csrf }
    }

    /// Applies the address rules, and returns the roles and permissions that the page needs.
    pub fn needs(&self) -> Result<Needs<'a>> {
        let (request, routes) = (self.request, &self.request.config.routes);
        // An unknown address is a fault of the configuration only where a rule wants one.
        let mut needs =
            routes.restrictions(&self.app_path, request.address).or_else(|_| restrictions(request, &self.app_path))?;
        if let Some(served) = self.served {
            needs.add(routes.restrictions(&served.path, request.address)?);
        }
        Ok(needs)
    }

    /// Where a refused page sends the browser, if anywhere.
    pub fn location(&self, refused: &Refused) -> Option<String> {
        let request = self.request;
        let (routes, &Refused { error, is_for_guests, chosen, knows_page }) = (&request.config.routes, refused);
        let localised = |path: &str| {
            let has_locale = request.config.i18n.as_ref().is_some_and(|i18n| i18n.split(path).is_some());
            self.locale
                .filter(|_| !has_locale && path.starts_with('/') && !self.is_auth_route(path))
                .map_or_else(|| path.to_owned(), |locale| format!("/{locale}{path}"))
        };
        let location = match error.code.status().as_u16() {
            _ if is_for_guests => {
                let wanted = self.target.param("returnTo").filter(|_| chosen.is_none());
                let wanted = wanted.and_then(|wanted| navigation::checked_return_to(request, &wanted));
                wanted.unwrap_or_else(|| localised(chosen.unwrap_or(&routes.redirect_authenticated_to)))
            }
            // It would be sent to itself for ever.
            401 if chosen.is_none() && self.is_at_login_url() => return None,
            401 => {
                let here = [&self.path, self.target.query()].concat();
                let return_to = match chosen {
                    _ if !knows_page || !is_local_path(&here) => None,
                    Some(_) => Some(here),
                    None => navigation::return_to_for_login(request, &here),
                };
                let login = localised(chosen.unwrap_or(&routes.login_path));
                navigation::with_query(&login, &form(return_to.map(|address| ("returnTo", address))))
            }
            403 if error.code == Code::Forbidden => {
                let forbidden = chosen.or(routes.forbidden_path.as_deref())?;
                // A page that chose its own address with a query may well answer that differently.
                let is_circle = knows_page && chosen.is_none() && self.is_reached_from(forbidden);
                if is_circle || without_last_slash(forbidden) == self.app_path {
                    return None;
                }
                localised(forbidden)
            }
            _ => return None,
        };
        Some(as_location(&location))
    }

    /// Whether a signed-in user who is sent to `address` would come back to this page.
    fn is_reached_from(&self, address: &str) -> bool {
        let config = self.request.config;
        let app_path_of = |address: &str| {
            let path = as_location(address.split(['?', '#']).next().unwrap_or(address));
            let localised = config.i18n.as_ref().and_then(|i18n| i18n.split(&path));
            without_last_slash(localised.map_or(&path, |(_, rest)| rest)).to_owned()
        };
        let first = app_path_of(address);
        let sends_on = config.routes.guest_only.open(&first);
        first == self.app_path || (sends_on && app_path_of(&config.routes.redirect_authenticated_to) == self.app_path)
    }

    /// This opens no page, as `is_login_page` does, since a client can name any host.
    fn is_at_login_url(&self) -> bool {
        let request = self.request;
        let here = |origin: String| [&origin, request.base_path(), self.path.trim_end_matches('/')].concat();
        request.public_origin().is_some_and(|origin| here(origin) == request.config.routes.login_page())
    }

    fn is_auth_route(&self, path: &str) -> bool {
        let request = self.request;
        below(path, &request.config.proxy.mount).is_some_and(|rest| rest.starts_with("/auth/"))
    }

    /// Next hides its own request headers from the middleware, so a soft navigation looks like any other fetch.
    pub fn is_navigation(&self) -> bool {
        let request = self.request;
        let headers = &request.head.headers;
        let accepts = |kind| header(headers, ACCEPT).is_some_and(|accepted| accepted.contains(kind));
        let is_api =
            !request.config.proxy.mount.is_empty() && below(&self.app_path, &request.config.proxy.mount).is_some();
        match request.head.method {
            _ if is_api => false,
            _ if headers.contains_key("next-action") => true,
            Method::GET | Method::HEAD => accepts("text/html") || !accepts("application/json"),
            _ => self.is_form() && accepts("text/html"),
        }
    }

    fn is_form(&self) -> bool {
        let request = self.request;
        let is_form = |kind: &str| {
            kind.starts_with("multipart/form-data") || kind.starts_with("application/x-www-form-urlencoded")
        };
        header(&request.head.headers, CONTENT_TYPE).is_some_and(is_form)
    }

    /// A call below the mount has no locale of its own, and takes its page's from `Referer`.
    pub fn locale_to_hand_over(&self) -> Option<&'a str> {
        let request = self.request;
        let is_page = below(&self.app_path, &request.config.proxy.mount).is_none();
        self.locale.or(request.config.i18n.as_ref()?.default_locale.as_deref().filter(|_| is_page))
    }
}
