//! The hook that says who may watch whom. It can only narrow: an allow never overrides a user's
//! own privacy choice.

use crate::record::Fields;
use crate::{Group, Reason, Service, Site, Time, User};

/// Asks whether `subscriber` may watch `target`.
#[derive(Clone, Debug, Default)]
pub struct Request<'a> {
    pub time: Time,
    pub subscriber: User<'a>,
    pub site: Site,
    pub service: Service,
    /// A standing matter is decided again: do not count it twice.
    pub review: bool,
    pub target: Target<'a>,
}

/// Who is to be watched.
#[derive(Clone, Copy, Debug)]
pub enum Target<'a> {
    User(User<'a>),
    Group(Group<'a>),
}

impl Default for Target<'_> {
    fn default() -> Self {
        Self::User(User::default())
    }
}

/// A rule's answer. Any plugin's denial wins; without one the subscription is allowed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    NoOpinion,
    Allow,
    Deny(Reason),
}

/// A verdict with terms. A rule may return this in place of a [`Verdict`], which turns into one
/// with `into`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    pub verdict: Verdict,
    pub ask_again: Option<Time>,
}

impl From<Verdict> for Answer {
    fn from(verdict: Verdict) -> Self {
        Self {
            verdict,
            ask_again: None,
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
}

impl Verdict {
    /// See [`Answer::until`].
    pub fn until(self, time: Time) -> Answer {
        Answer::from(self).until(time)
    }

    /// Refuses the subscription. The subscriber may be shown the reason.
    pub fn deny(reason: impl Into<Reason>) -> Self {
        Self::Deny(reason.into())
    }
}

impl<'a> Request<'a> {
    pub(crate) fn decode(record: &'a [u8]) -> Self {
        let mut r = Self::default();
        for (tag, f) in Fields(record) {
            match tag {
                1 => r.time = f.time(),
                2 => r.subscriber = User::decode(f),
                3 => r.site = Site::decode(f),
                4 => r.service = f.into(),
                5 => r.review = f.bool(),
                6 => r.target = Target::User(User::decode(f)),
                7 => r.target = Target::Group(Group::decode(f)),
                _ => {}
            }
        }
        r
    }
}
