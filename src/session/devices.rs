//! `maxPerUser`: the list of a user's sessions, of which a login past the limit ends the oldest.

use super::{Ending, Session, SessionGroup, Sessions};
use crate::clock::Millis;
use crate::error::Result;
use crate::json;
use crate::store::Table;

impl Sessions {
    pub(super) async fn limit_devices(
        &self,
        session: &Session,
        previous: Option<&Session>,
        user_id: &str,
        most: usize,
    ) -> Result<()> {
        let key = SessionGroup::User(user_id).key();
        let devices = |record: Option<&str>| -> Vec<(String, Millis)> {
            record.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
        };
        // A session that has ended holds no place, and neither does the one that this login replaces.
        let mut gone: Vec<_> = previous.iter().map(|previous| previous.id.clone()).collect();
        for (id, until) in devices(self.store().get(Table::Devices, &key).await?.as_deref()) {
            if until <= self.now() || self.local_ending(&id).is_some() || self.status(&id).await?.ended.is_some() {
                gone.push(id);
            }
        }
        let mut surplus = Vec::new();
        let join = |present: Option<&str>| {
            let mut kept = devices(present);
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
}
