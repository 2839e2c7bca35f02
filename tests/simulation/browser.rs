//! A browser whose tabs share one cookie, over a network that delays, reorders and loses answers.

use std::sync::Arc;
use std::time::Duration;

use gatehouse::clock::{Clock, Millis, SECOND};
use gatehouse::gateway::{CheckOptions, Gateway, Mode};
use gatehouse::net::Body;
use gatehouse::request::{Head, Reply};
use http::Method;
use parking_lot::Mutex;
use serde_json::Value;

use crate::backend::{self, Backend, Style};
use crate::world::{World, pause};

const LONGEST_TRIP: Millis = 3 * SECOND;

pub struct Browser {
    world: Arc<World>,
    backend: Arc<Backend>,
    gateways: Arc<[Gateway]>,
    state: Mutex<State>,
    /// One tab logs in or out at a time.
    at_the_form: tokio::sync::Mutex<()>,
}

#[derive(Clone, Default)]
struct State {
    cookie: Option<String>,
    /// The login that the user believes to be in force.
    family: Option<usize>,
    /// The last login to be left during an outage of the store, so that other instances could not hear of it.
    left_unheard: Option<usize>,
}

impl Browser {
    pub fn new(world: Arc<World>, backend: Arc<Backend>, gateways: Arc<[Gateway]>) -> Arc<Self> {
        Arc::new(Self { world, backend, gateways, state: Mutex::default(), at_the_form: tokio::sync::Mutex::default() })
    }

    pub async fn run_tab(self: Arc<Self>) {
        while !self.world.is_over() {
            // Pauses both shorter and longer than the grace and the token's life.
            pause(self.world.roll(0..if self.world.one_in(4) { 150 * SECOND } else { 10 * SECOND })).await;
            let State { cookie: Some(cookie), family: Some(family), .. } = self.state.lock().clone() else {
                self.log_in().await;
                continue;
            };
            match self.world.roll(0..100) {
                0 => self.log_out(cookie, family).await,
                1..20 => self.render(cookie, family).await,
                20..24 if self.backend.style != Style::Refreshes => self.change_password(cookie, family).await,
                _ => (0..self.world.roll(1..5)).for_each(|_| {
                    drop(tokio::spawn(self.clone().call(Method::GET, "/api/data", cookie.clone(), family)))
                }),
            }
        }
    }

    async fn change_password(self: &Arc<Self>, cookie: String, family: usize) {
        let Ok(_turn) = self.at_the_form.try_lock() else { return };
        self.clone().call(Method::POST, "/api/password", cookie, family).await;
        // It may go on after the tab has left, and no one changes a password twice at once.
        pause(20 * SECOND).await;
    }

    async fn call(self: Arc<Self>, method: Method, target: &str, cookie: String, family: usize) {
        self.world.delay(LONGEST_TRIP).await;
        let patience = if self.world.one_in(8) { self.world.roll(0..2 * SECOND) } else { 600 * SECOND };
        let sending = self.gateway().handle(head(method, target, Some((&cookie, family))), Body::EMPTY);
        let Ok(reply) = tokio::time::timeout(Duration::from_millis(patience), sending).await else {
            return self.world.count("aborted");
        };
        if reply.status == 200 {
            self.world.count("served");
        } else if reply.status == 401 && reply.headers.contains_key("x-gatehouse-error") {
            self.note_signed_out(family, "a call");
        }
        if self.world.one_in(8) {
            return self.world.count("response lost");
        }
        let left_in_outage = self.world.is_within(&self.world.store_outages);
        self.world.delay(LONGEST_TRIP).await;
        // A stated limit: the instance must hand over a successor that it cannot save, and so replaces a newer login.
        if left_in_outage && reply.headers.contains_key("set-cookie") && self.state.lock().left_unheard == Some(family)
        {
            self.state.lock().family = None;
        }
        self.store_cookie(&reply);
    }

    /// A server component, which may refresh and cannot set a cookie.
    async fn render(&self, cookie: String, family: usize) {
        let request = head(Method::GET, "/page", Some((&cookie, family)));
        let Ok(verdict) = self.gateway().check(Mode::Token, request, CheckOptions::default()).await else { return };
        self.world.count("rendered");
        match serde_json::from_str::<Value>(&verdict).expect("JSON")["token"].as_str() {
            None => self.note_signed_out(family, "a page"),
            token if backend::parse(token).0 != family => {
                self.world.violation(format!("family {family} rendered another's token"))
            }
            _ => {}
        }
    }

    async fn log_in(&self) {
        let Ok(_turn) = self.at_the_form.try_lock() else { return };
        let State { cookie, family, .. } = self.state.lock().clone();
        if let Some(family) = family.filter(|_| cookie.is_none()) {
            self.note_signed_out(family, "the cookie's removal");
        }
        // Typing takes longer than an answer is on the wire. One that has left the server is beyond any rule.
        pause(LONGEST_TRIP + 2 * SECOND).await;
        let cookie = self.state.lock().cookie.clone();
        let request = head(Method::POST, "/api/auth/login", cookie.as_deref().map(|cookie| (cookie, 0)));
        let reply = self.gateway().handle(request, Body::from(format!(r#"{{"email":"{}"}}"#, self.world.now()))).await;
        if reply.status == 200 {
            self.store_cookie(&reply);
            let body = reply.body.collect_up_to(1 << 16).await.ok().flatten().expect("a body");
            let session: Value = serde_json::from_slice(&body).expect("JSON");
            self.state.lock().family = session["user"]["id"].as_u64().map(|id| id as usize);
        }
    }

    async fn log_out(&self, cookie: String, family: usize) {
        let Ok(_turn) = self.at_the_form.try_lock() else { return };
        self.state.lock().family = None;
        let started = self.world.now();
        let reply =
            self.gateway().handle(head(Method::POST, "/api/auth/logout", Some((&cookie, family))), Body::EMPTY).await;
        self.store_cookie(&reply);
        self.world.count("logged out");
        pause(1100).await;
        let reply = self.gateway().handle(head(Method::GET, "/api/data", Some((&cookie, family))), Body::EMPTY).await;
        let met_outage =
            self.world.store_outages.iter().any(|outage| outage.start < self.world.now() && outage.end > started);
        if met_outage {
            self.state.lock().left_unheard = Some(family);
        } else if !reply.headers.contains_key("x-gatehouse-error") {
            self.world.violation(format!("a copy of family {family}'s cookie worked after logout"));
        }
    }

    fn note_signed_out(&self, family: usize, how: &str) {
        let was_in_force = self.state.lock().family.take_if(|current| *current == family).is_some();
        if was_in_force && !self.backend.has_rejected(family) {
            self.world.violation(format!("family {family} was signed out by {how}, with no rejection"));
        }
    }

    fn store_cookie(&self, reply: &Reply) {
        for line in reply.headers.get_all("set-cookie") {
            let pair = line.to_str().ok().and_then(|line| line.split(';').next());
            self.state.lock().cookie = pair.filter(|pair| !pair.ends_with('=')).map(str::to_owned);
        }
    }

    fn gateway(&self) -> &Gateway {
        &self.gateways[self.world.roll(0..self.gateways.len() as u64) as usize]
    }
}

fn head(method: Method, target: &str, session: Option<(&str, usize)>) -> Head {
    let packed = session.map(|(cookie, family)| format!("cookie\n{cookie}\nx-family\n{family}")).unwrap_or_default();
    Head {
        method,
        target: target.into(),
        headers: gatehouse::headers::unpack(&packed).expect("valid headers"),
        ..Head::default()
    }
}
