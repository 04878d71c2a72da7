//! The hook that gives users and calls their class. It is asked when something changes, never per
//! packet. The first opinion decides.

use crate::record::Fields;
use crate::{Class, Group, Reason, Service, Site, Time, User};

/// Asks for the class of a user or of a call.
#[derive(Clone, Debug, Default)]
pub struct Request<'a> {
    pub time: Time,
    /// Who asks; of a call, its talker or else its originator.
    pub user: User<'a>,
    pub site: Site,
    pub service: Service,
    pub trigger: Trigger,
    /// Decided again after a reload: do not count it twice.
    pub review: bool,
    /// What the gateway gives if no plugin has an opinion.
    pub builtin: Class,
    pub call_type: CallType,
    /// Of a group call.
    pub group: Option<Group<'a>>,
    /// Of a private call.
    pub peer: Option<User<'a>>,
}

enumeration! {
    /// Why the hook is asked.
    Trigger {
        /// An authorised user requests priority state.
        UserRequest = 0,
        CallChange = 1,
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

impl Verdict {
    /// Decides the class.
    pub fn give(class: Class, reason: impl Into<Reason>) -> Self {
        Self::Give(class, reason.into())
    }
}

impl<'a> Request<'a> {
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
                _ => {}
            }
        }
        r
    }
}
