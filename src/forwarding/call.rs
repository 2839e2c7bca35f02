//! A call that may go ahead, and how it is sent.

use std::borrow::Cow;
use std::sync::Arc;

use http::header::{ACCEPT_ENCODING, ACCEPT_LANGUAGE, CONNECTION, HOST, IF_RANGE, ORIGIN, RANGE, UPGRADE};
use http::{HeaderMap, HeaderValue, Method, Response};
use tokio::time::Instant;

use crate::access::{self, Access};
use crate::backend::Origin;
use crate::error::{Code, Result, not_found};
use crate::graphql::Graphql;
use crate::guard::Needs;
use crate::headers::{content_length, is_framing};
use crate::net::{Body, Pool};
use crate::proxy::{Outgoing, Sanitize, Upload, Upstream, UpstreamAuth, read_to_check};
use crate::request::{Request, Route};
use crate::scrub::Secrets;
use crate::session::{Session, Token};
use crate::tokens::{Caller, signed_out_if_refused};

pub struct Call<'a> {
    pub request: &'a Request<'a>,
    pub route: Route,
    pub method: Method,
    pub upstream: &'a Upstream,
    pub session: Option<Arc<Session>>,
    pub sanitizer: Option<&'a Sanitize>,
    /// It is the contract's `me`, which some backends answer with a token.
    pub is_me: bool,
    /// `backend.adopt` covers it.
    pub adopts: bool,
    /// `proxy.rewriteUrls` covers it.
    pub rewrites_urls: bool,
    /// In place of the browser's.
    own_headers: Option<HeaderMap>,
    sends_token: bool,
}

impl<'a> Call<'a> {
    pub async fn authorize(
        request: &'a Request<'a>,
        caller: &mut Caller<'_>,
        route: Route,
        method: Method,
        own_headers: Option<HeaderMap>,
    ) -> Result<Self> {
        let (config, proxy, extras) = (request.config, &request.config.proxy, &request.head.extras);
        let (upstream, path) = proxy.upstream_for(route.path());
        if matches!(method, Method::TRACE | Method::CONNECT) {
            // A backend that answers TRACE would echo the token.
            return Err(Code::MethodNotAllowed.because("TRACE and CONNECT are not forwarded."));
        }
        let needs = match request.head.door.faces_browser {
            true if proxy.blocked.blocks(&proxy.backend, upstream, &method, path) => return Err(not_found()),
            true => access::restrictions(request, route.app_path())?,
            false => Needs::default(),
        };
        let access = if extras.skip_auth { Access::Public } else { Access::to(config, route.path()) };
        let sends_token = access != Access::Public && upstream.auth == UpstreamAuth::Token;
        let session = match if needs.is_empty() { access } else { Access::SignedIn } {
            Access::Public => None,
            Access::Optional => signed_out_if_refused(caller.authorize(&needs).await)?,
            Access::Guest if caller.session().await?.is_none() => Some(Box::pin(caller.guest()).await?),
            Access::Guest | Access::SignedIn => Some(caller.authorize(&needs).await?),
        };
        request.note(match &session {
            None => "forwarded with no session",
            Some(_) if sends_token => "forwarded with the token",
            Some(_) => "forwarded with the token withheld",
        });
        let sanitizer = config
            .sanitize
            .as_ref()
            .filter(|options| !extras.skip_sanitize && !options.skip_endpoints.open(route.path()));
        // A GraphQL `me` shares its path with every other query.
        let me = config.backend.me.as_ref().filter(|me| me.query.is_none() && !me.body.contains_key("query"));
        Ok(Self {
            is_me: me.is_some_and(|me| upstream.could_reach(path, &me.url)),
            adopts: proxy.token_rules.adopts(route.path(), upstream.authority == proxy.backend.authority),
            rewrites_urls: proxy.rewrite_urls.open(route.path())
                || route.path().strip_suffix('/').is_some_and(|bare| proxy.rewrite_urls.open(bare)),
            request,
            route,
            method,
            upstream,
            session,
            sanitizer,
            own_headers,
            sends_token,
        })
    }

    pub async fn outgoing(&self, mut body: Body) -> Result<Outgoing> {
        let (request, proxy, given) = (self.request, &self.request.config.proxy, self.given_headers());
        let (upstream, path) = proxy.upstream_for(self.route.path());
        let is_backend = upstream.prefix.is_empty();
        if let Some(guard) = proxy.graphql.as_ref().filter(|_| request.head.door.faces_browser)
            && guard.serves(&upstream.url, &[&upstream.base_path, path].concat())
        {
            body = Box::pin(self.checked(guard, body)).await?;
        }
        let slash = if is_backend && !path.ends_with('/') && proxy.gets_slash(path) { "/" } else { "" };
        let uri = upstream.uri(path, &[slash, &self.query()].concat())?;
        let (mut method, timeout) = (self.method.clone(), request.timeout()?);
        let mut upload = Upload::new(body, content_length(given), proxy.max_body_size, timeout).await?;
        if proxy.method_spoofing && is_backend {
            upload.spoof_method(&mut method, given);
        }
        let pool = if request.head.door.upgrades { Pool::Unused } else { Pool::Shared };
        Ok(Outgoing { method, uri, upload, pool, timeout })
    }

    /// Sends it once, and adds what it was sent with to `secrets`.
    pub async fn send(
        &self,
        caller: &Caller<'_>,
        outgoing: &mut Outgoing,
        secrets: &mut Secrets,
    ) -> Result<Response<Body>> {
        let (services, started) = (self.request.services, Instant::now());
        let token = self.token(caller, secrets)?;
        let response = outgoing.send(&*services.network.transport, || self.headers(token.as_deref())).await;
        services.log.metrics.backend_latency.record(started.elapsed());
        response
    }

    /// The token to attach. Adds the session's to `secrets`, whether or not it is one of them.
    pub fn token(&self, caller: &Caller<'_>, secrets: &mut Secrets) -> Result<Option<Cow<'_, Token>>> {
        let token = self.session.as_deref().map(|session| caller.token_of(session)).transpose()?.flatten();
        if let Some(session) = &self.session {
            self.request.add_secrets_of(session, secrets);
        }
        secrets.extend(token.as_ref().map(|token| token.value()));
        Ok(token.filter(|_| self.sends_token))
    }

    /// The session whose token goes with the call.
    pub fn session_sent(&self) -> Option<Arc<Session>> {
        self.session.clone().filter(|_| self.sends_token)
    }

    pub fn reaches_backend(&self) -> bool {
        self.upstream.authority == self.request.config.proxy.backend.authority
    }

    /// The body, once every operation in the request has passed.
    async fn checked(&self, guard: &Graphql, body: Body) -> Result<Body> {
        let (request, config) = (self.request, self.request.config);
        if request.head.door.upgrades {
            return Err(Code::NotFound.because(
                "A WebSocket's messages are not checked, so none opens at `backend.graphql.path`. Serve subscriptions \
                 at another path, or as an event stream.",
            ));
        }
        let bytes = read_to_check(body, config.proxy.max_body_size, request.timeout()?).await?;
        let query = self.route.target.query();
        if self.method != Method::OPTIONS || !bytes.is_empty() || !query.is_empty() {
            guard.check(query, &config.header_rules.for_upstream(self.upstream, self.given_headers()), &bytes).await?;
        }
        Ok(Body::Full(bytes))
    }

    fn given_headers(&self) -> &HeaderMap {
        self.own_headers.as_ref().unwrap_or(&self.request.head.headers)
    }

    /// With the page's locale, unless it names one.
    fn query(&self) -> String {
        let (target, query) = (&self.route.target, self.route.target.query());
        match self.request.config.i18n.as_ref().zip(self.request.locale()) {
            Some((i18n, locale)) if target.param(&i18n.param_name).is_none() => {
                let joint = if query.len() > 1 { "&" } else { "" };
                format!("?{}{joint}{}={locale}", query.trim_start_matches('?'), i18n.param_name)
            }
            _ => query.to_owned(),
        }
    }

    pub fn headers(&self, token: Option<&Token>) -> Result<HeaderMap> {
        let (request, upstream, given) = (self.request, self.upstream, self.given_headers());
        let door = request.head.door;
        let mut sent = match door.faces_browser {
            true => request.config.header_rules.for_upstream(upstream, given),
            false => given
                .iter()
                .filter(|(name, _)| !is_framing(name.as_str()))
                .map(|(n, v)| (n.clone(), v.clone()))
                .collect(),
        };
        request.describe_client(&mut sent);
        if request.config.backend.prepare.is_some() && self.reaches_backend() {
            self.speak_as_its_page(&mut sent, token.is_some());
        }
        if let Some(chosen) = given.get(ACCEPT_LANGUAGE).filter(|_| !door.faces_browser) {
            sent.insert(ACCEPT_LANGUAGE, chosen.clone());
        }
        for (name, value) in &upstream.headers {
            sent.insert(name, value.clone());
        }
        // HTTP/2 names the host in `:authority`, and hyper adds it for HTTP/1.1 only when it is missing.
        if upstream.scheme == http::uri::Scheme::HTTP {
            sent.insert(HOST, upstream.host.clone());
        }
        // Part of a JSON text cannot be cleaned.
        let is_read_whole = self.sanitizer.is_some()
            || self.is_me
            || self.rewrites_urls
            || (self.adopts && request.config.proxy.token_rules.reads_body);
        if is_read_whole {
            sent.remove(RANGE);
            sent.remove(IF_RANGE);
        }
        if door.upgrades {
            sent.insert(CONNECTION, HeaderValue::from_static("upgrade"));
            sent.insert(UPGRADE, HeaderValue::from_static("websocket"));
        } else if is_read_whole || !door.keeps_encoding {
            sent.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        }
        if let Some(token) = token {
            request.config.backend.attach(&mut sent, token)?;
        }
        Ok(sent)
    }

    /// A backend with `prepare` judges each call as if one of its own pages had made it. Our CSRF check has passed.
    fn speak_as_its_page(&self, sent: &mut HeaderMap, has_token: bool) {
        let request = self.request;
        let origin = match &request.config.backend.origin {
            Some(Origin::App) => request.origin_for_backend(),
            Some(Origin::Fixed(origin)) => Some(origin.clone()),
            None => None,
        };
        if let Some(origin) = origin.and_then(|origin| origin.parse().ok()) {
            sent.insert(ORIGIN, origin);
        }
        if has_token {
            request.config.header_rules.remove_rivals(sent);
        }
    }
}
