//! Sessions that end for the group that they are in: all those begun before its cutoff, or a user's oldest.

use super::journal::Cutoff;
use super::{Ending, Kind, Session, Sessions};
use crate::clock::{HOUR, Millis};
use crate::error::Result;
use crate::store::Table;
use crate::{ids, json};

/// A group of sessions that can be revoked at once.
#[derive(Clone, Copy)]
pub enum SessionGroup<'a> {
    User(&'a str),
    ProviderSubject(&'a str),
    ProviderSession(&'a str),
}

impl Sessions {
    /// Ends every session of a group that has begun by now.
    pub async fn revoke_all(&self, group: SessionGroup<'_>) -> Result<()> {
        let (key, life) = (group.key(), self.cutoff_life());
        // A login just after the last cutoff is dated 1 ms past it, so the next cutoff must pass that too.
        let earliest = self.now().max(self.journal().map_or(0, |journal| journal.cutoff(&key)) + 1);
        let write = async {
            let mut at = earliest;
            let later = |present: Option<&str>| {
                at = earliest.max(parse_cutoff(present) + 1);
                Some((at.to_string(), life))
            };
            self.store().update(Table::Cutoff, &key, later).await?;
            Ok(Cutoff { at, until: at + life })
        };
        self.journalled(write, |journal, cutoff| journal.note_cutoff(&key, cutoff)).await
    }

    /// Clocks differ between instances, and a revocation must not reach a later login.
    pub(super) async fn date_after_cutoffs(&self, session: &mut Session) {
        for group in groups(session).map(SessionGroup::key).collect::<Vec<_>>() {
            match self.cutoff(&group).await {
                Ok(cutoff) => session.created_at = session.created_at.max(cutoff + 1),
                Err(_) => self.store().assume_absent(Table::Cutoff, &group),
            }
        }
    }

    pub(super) async fn is_cut_off(&self, session: &Session) -> Result<bool> {
        for group in groups(session) {
            if session.created_at <= self.cutoff(&group.key()).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// `maxPerUser`: lists `session` in the place of `previous`, and ends those that no longer fit.
    pub(super) async fn limit_devices(&self, session: &Session, previous: Option<&Session>) -> Result<()> {
        let user_id = session.profile.user_id.as_deref().filter(|_| session.is_signed_in());
        let (Some(most), Some(user_id)) = (self.options.max_per_user, user_id) else { return Ok(()) };
        let key = SessionGroup::User(user_id).key();
        // A session that has ended holds no place, and neither does the one that this login replaces.
        let mut gone: Vec<_> = previous.iter().map(|previous| previous.id.clone()).collect();
        for (id, until) in parse_devices(self.store().get(Table::Devices, &key).await?.as_deref()) {
            if until <= self.now() || self.local_ending(&id).is_some() || self.status(&id).await?.ended.is_some() {
                gone.push(id);
            }
        }
        let mut surplus = Vec::new();
        let join = |present: Option<&str>| {
            let mut kept = parse_devices(present);
            kept.retain(|(id, _)| !gone.contains(id) && *id != session.id);
            kept.push((session.id.clone(), self.latest_end(session)));
            surplus = kept.drain(..kept.len().saturating_sub(most)).collect();
            Some((json::encode(&kept), self.options.max_age))
        };
        self.store().update(Table::Devices, &key, join).await?;
        for (id, until) in surplus {
            self.end_by_id(&id, Ending::Revoked, until).await?;
            self.discard(&id).await;
        }
        Ok(())
    }

    async fn cutoff(&self, key: &str) -> Result<Millis> {
        let at = parse_cutoff(self.store().recent(Table::Cutoff, key).await?.as_deref());
        let Some(journal) = self.journal() else { return Ok(at) };
        let known = journal.cutoff(key);
        if at > known {
            journal.note_cutoff(key, Cutoff { at, until: at + self.cutoff_life() });
        }
        Ok(at.max(known))
    }

    fn cutoff_life(&self) -> Millis {
        self.options.max_age + HOUR
    }
}

impl SessionGroup<'_> {
    /// Hashed, since an id is the user's text and often an email address.
    fn key(self) -> String {
        let (group, id) = match self {
            Self::User(id) => ("user:", id),
            Self::ProviderSubject(id) => ("sub:", id),
            Self::ProviderSession(id) => ("sid:", id),
        };
        ids::digest(&[group, id].concat())
    }
}

fn groups(session: &Session) -> impl Iterator<Item = SessionGroup<'_>> {
    let provider = session.provider.as_ref();
    let user = session.profile.user_id.as_deref().filter(|_| session.kind != Kind::Guest).map(SessionGroup::User);
    let subject = provider.map(|provider| SessionGroup::ProviderSubject(&provider.subject));
    user.into_iter()
        .chain(subject)
        .chain(provider.and_then(|provider| provider.id.as_deref()).map(SessionGroup::ProviderSession))
}

pub(super) fn parse_cutoff(record: Option<&str>) -> Millis {
    record.and_then(|text| text.parse().ok()).unwrap_or(0)
}

/// Each session's id and latest end, the oldest first.
fn parse_devices(record: Option<&str>) -> Vec<(String, Millis)> {
    record.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
}
