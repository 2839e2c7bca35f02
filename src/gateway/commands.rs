//! The rarer things that server code asks for.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::process::Gateway;
use super::verdict::Verdict;
use super::{doctor, provider_doctor};
use crate::auth_routes;
use crate::backend::Fields;
use crate::error::{Code, Result};
use crate::json;
use crate::observe::Event;
use crate::options::Setting;
use crate::request::{Head, Outbox, Request};
use crate::session::{Kind, Profile, Session, SessionGroup, Slot, Token, Tokens, Update};
use crate::tokens::Caller;

/// A command and its arguments. A `Value` is the user's own, and is checked where it is used.
#[derive(Deserialize)]
#[serde(tag = "name", rename_all = "camelCase", rename_all_fields = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
#[expect(missing_docs, reason = "each is named after the function that calls it")]
pub enum Command {
    Settings,
    Metrics,
    CountTransformFailure {
        code: String,
    },
    UpdateSession {
        #[serde(default)]
        user: Value,
    },
    SetSession {
        #[serde(default)]
        tokens: Value,
    },
    RevokeSessions {
        #[serde(default)]
        user_id: Value,
    },
    CreateSession {
        #[serde(default)]
        session: Value,
    },
    DoctorProvider {
        callback: String,
    },
    Doctor {
        fields: Fields,
        wrong_code: Option<Fields>,
    },
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
#[cfg_attr(test, derive(ts_rs::TS))]
pub(crate) struct Settings<'a> {
    mount: &'a str,
    /// From `appUrl`.
    base_path: &'a str,
    /// Every name that a session or guest cookie may have, chunks included.
    cookie_names: Vec<String>,
    /// A call to the backend may need more of a request's headers than say who is calling.
    forwards_headers: bool,
}

impl Gateway {
    /// The result, as JSON.
    pub async fn command(&self, command: Command, head: Head) -> Result<String> {
        let (config, request, outbox) = (&self.services.config, Request::new(&self.services, head), Outbox::default());
        Ok(match command {
            Command::Settings => {
                let names = Slot::User.names(&config.session).chain(Slot::Guest.names(&config.session));
                let cookie_names = names.map(|(name, _)| name).collect();
                json::encode(&Settings {
                    mount: &config.proxy.mount,
                    base_path: &config.app_url.base_path,
                    cookie_names,
                    forwards_headers: !config.backend.forwarded.is_empty(),
                })
            }
            Command::Metrics => {
                let store = self.services.sessions.store();
                // An instance that is held back as unready gets no request that would log why.
                if let Some(advice) = store.take_advice() {
                    request.reporter().warn_once(&advice);
                }
                self.services.log.metrics.snapshot(store.health()).to_string()
            }
            Command::CountTransformFailure { code } => {
                let metadata = json!({ "code": code, "message": "The `transformResponse` hook threw." });
                request.reporter().event(Event::Error, false, None, metadata);
                Value::Null.to_string()
            }
            Command::UpdateSession { user } => {
                let mut caller = Caller::new(&request, &outbox, &self.state.token_caches);
                update_session(&request, &mut caller, user).await?.encode(&request, &outbox).await
            }
            Command::SetSession { tokens } => {
                let mut caller = Caller::new(&request, &outbox, &self.state.token_caches);
                auth_routes::set_session(&mut caller, &tokens).await?;
                Verdict::of(caller.user_or_guest().await?).encode(&request, &outbox).await
            }
            Command::RevokeSessions { user_id } => {
                let user_id =
                    json::text(&user_id).ok_or(Code::BadRequest.because("revokeSessions needs a `userId`."))?;
                json::encode(&self.services.sessions.revoke_all(SessionGroup::User(&user_id)).await?)
            }
            Command::CreateSession { session } => json::encode(&create_session(&request, &session)?),
            Command::DoctorProvider { callback } => json::encode(&provider_doctor::examine(&request, &callback).await?),
            Command::Doctor { fields, wrong_code } => {
                json::encode(&doctor::examine(&request, fields, wrong_code).await)
            }
        })
    }
}

async fn update_session(request: &Request<'_>, caller: &mut Caller<'_>, change: Value) -> Result<Verdict> {
    if !change.is_object() {
        return Err(Code::BadRequest.because("updateSession takes { user }, with the fields to change."));
    }
    let session = caller.require_user().await?;
    if session.kind == Kind::External {
        return Err(Code::Misconfigured.because(
            "updateSession cannot change a session that `getToken` or `getUser` reads. Use that library's own way.",
        ));
    }
    let options = request.config.session.clone();
    let edit = move |newest: &mut Session| newest.profile = newest.profile.edited(change, &newest.tokens, &options);
    let updated = match request.services.sessions.edit(session.clone(), edit).await {
        Update::Made(updated) => caller.switch_to(updated),
        Update::Needless(validity) => caller.apply(session, validity)?,
        Update::Failed(error) => return Err(error),
    };
    Ok(Verdict::of(Some(updated)))
}

/// A whole session in its cookie, whatever `session.storage` says, so that any process can open it.
fn create_session(request: &Request, args: &Value) -> Result<String> {
    let known = ["user", "accessToken", "refreshToken", "roles", "permissions", "expiresIn", "accessTokenExpiresIn"];
    let (args, now) = (Setting::new(args, "session").with_keys(&known)?, request.now());
    if !args.get("user").value.is_object() {
        return Err(args.get("user").invalid("must be an object"));
    }
    let mut access = Token::new(&args.get("accessToken").text_or("test-access-token")?);
    let claimed = crate::jwt::decode(access.value()).and_then(|claims| crate::jwt::time(&claims, "exp"));
    access.expires_at = args.get("accessTokenExpiresIn").duration()?.map(|life| now + life).or(claimed);
    let tokens = Tokens {
        access: Some(access),
        refresh: args.get("refreshToken").text()?.map(Token::new),
        issued_at: now,
        is_refreshed: false,
    };
    let mut profile = Profile::new(args.get("user").value.clone(), &tokens, &request.config.session);
    for (name, list) in [("roles", &mut profile.roles), ("permissions", &mut profile.permissions)] {
        if args.get(name).is_set() {
            *list = args.get(name).strings()?;
        }
    }
    let end = args
        .get("expiresIn")
        .duration()?
        .map_or_else(|| request.config.session_end(&tokens, now, now), |life| now + life);
    let chunks = Session::begin(Kind::User, tokens, profile, now, end).chunks(&request.config.session, false)?;
    Ok(chunks.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("; "))
}
