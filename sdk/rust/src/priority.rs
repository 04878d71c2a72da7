//! The hook that gives users and calls their class, and users their floor rights. It is asked when
//! something changes, never per packet. The first opinion decides.

use crate::record::Fields;
use crate::{Class, Group, Reason, Service, Site, Time, User};
use std::time::Duration;

/// Asks for the class of a user or of a call.
#[derive(Clone, Debug, Default)]
pub struct Request<'a> {
    pub time: Time,
    /// Who asks; of a call, its talker or else its originator.
    pub user: User<'a>,
    pub site: Site,
    pub service: Service,
    pub trigger: Trigger,
    /// A standing matter is decided again: do not count it twice.
    pub review: bool,
    /// What the gateway gives if no plugin has an opinion.
    pub builtin: Class,
    pub call_type: CallType,
    /// Of a group call.
    pub group: Option<Group<'a>>,
    /// Of a private call.
    pub peer: Option<User<'a>>,
    /// Tells a call from the next in the same place.
    pub call_id: u16,
    pub call_since: Option<Time>,
    /// When the user's burst began, if they are talking.
    pub talking_since: Option<Time>,
    /// With [`Trigger::FloorRights`], what the directory gives.
    pub floor_priority: u8,
}

enumeration! {
    /// Why the hook is asked.
    Trigger {
        /// An authorised user requests priority state.
        UserRequest = 0,
        CallChange = 1,
        /// Asks for a user's floor priority and talk limit, and not for a class. It is asked on
        /// their arrival and at each end of their bursts, but only of a plugin to which the site's
        /// config gives floor bounds.
        FloorRights = 2,
    }
}

enumeration! {
    /// The type of a call (TS 24.379 15.2.11).
    CallType {
        None = 0,
        BasicGroup = 1,
        BroadcastGroup = 2,
        EmergencyGroup = 3,
        ImminentPerilGroup = 4,
        Private = 5,
        EmergencyPrivate = 6,
    }
}

/// A rule's answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Leaves the class to later plugins, and then to the built-in rule.
    NoOpinion,
    Give(Class, Reason),
}

/// A verdict with terms. A rule may return this in place of a [`Verdict`], which turns into one
/// with `into`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    pub verdict: Verdict,
    pub ask_again: Option<Time>,
    /// Counts only with [`Trigger::FloorRights`].
    pub floor_priority: Option<u8>,
    /// Likewise.
    pub talk_limit: Option<Duration>,
}

impl From<Verdict> for Answer {
    fn from(verdict: Verdict) -> Self {
        Self {
            verdict,
            ask_again: None,
            floor_priority: None,
            talk_limit: None,
        }
    }
}

impl Answer {
    /// Has the gateway ask again at that time, as at the end of a shift. That request has `review`
    /// set.
    pub fn until(mut self, time: Time) -> Self {
        self.ask_again = Some(time);
        self
    }

    /// Says whom the user may interrupt: anyone with a lower one, unless they are in an emergency.
    pub fn with_floor_priority(mut self, priority: u8) -> Self {
        self.floor_priority = Some(priority);
        self
    }

    /// Sets the longest burst that the user may talk.
    pub fn with_talk_limit(mut self, limit: Duration) -> Self {
        self.talk_limit = Some(limit);
        self
    }
}

impl Verdict {
    /// See [`Answer::until`].
    pub fn until(self, time: Time) -> Answer {
        Answer::from(self).until(time)
    }

    /// See [`Answer::with_floor_priority`].
    pub fn with_floor_priority(self, priority: u8) -> Answer {
        Answer::from(self).with_floor_priority(priority)
    }

    /// See [`Answer::with_talk_limit`].
    pub fn with_talk_limit(self, limit: Duration) -> Answer {
        Answer::from(self).with_talk_limit(limit)
    }

    /// Decides the class.
    pub fn give(class: Class, reason: impl Into<Reason>) -> Self {
        Self::Give(class, reason.into())
    }
}

impl<'a> Request<'a> {
    /// Returns how long the user has been talking, or zero if they are not.
    pub fn talk_time(&self) -> Duration {
        let millis = self
            .talking_since
            .map_or(0, |since| self.time.0.saturating_sub(since.0));
        Duration::from_millis(millis.try_into().unwrap_or(0))
    }

    #[inline]
    pub(crate) fn decode(record: &'a [u8]) -> Self {
        let mut r = Self::default();
        for (tag, f) in Fields(record) {
            match tag {
                1 => r.time = f.time(),
                2 => r.user = User::decode(f),
                3 => r.site = Site::decode(f),
                4 => r.service = f.into(),
                5 => r.trigger = f.into(),
                6 => r.review = f.bool(),
                7 => r.builtin = f.into(),
                8 => r.call_type = f.into(),
                9 => r.group = Some(Group::decode(f)),
                10 => r.peer = Some(User::decode(f)),
                11 => r.call_id = f.int() as u16,
                12 => r.call_since = Some(f.time()),
                13 => r.talking_since = Some(f.time()),
                14 => r.floor_priority = f.int() as u8,
                _ => {}
            }
        }
        r
    }
}
