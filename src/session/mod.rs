//! What a session is, and the rules by which it is refreshed and ended.

mod cookie;
mod groups;
mod journal;
mod lease;
mod opened;
mod options;
mod other_process;
pub mod profile;
mod revocations;
pub mod roles;
mod rotation;
mod sessions;
mod status;
mod stored;
mod write_back;

pub(crate) use self::cookie::{Content, KnownCookies, Presented, Slot};
pub use self::groups::SessionGroup;
pub(crate) use self::options::SessionOptions;
pub(crate) use self::profile::{UserReports, identifies_someone, user_of_claims};
pub(crate) use self::roles::RoleSource;
pub use self::rotation::RefreshResult;
pub use self::sessions::{SessionState, Sessions, Update, Validity};
pub use self::status::Ending;
pub use self::stored::*;
