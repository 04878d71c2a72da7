//! What the hooks' requests share.

use crate::record::{Field, Fields};
use std::fmt;
use std::time::Duration;

/// Why a verdict was given. The gateway makes it one line of at most 200 bytes.
pub type Reason = std::borrow::Cow<'static, str>;

enumeration! {
    /// A priority class. A higher one is always served first.
    Class {
        Routine = 0,
        High = 1,
        Emergency = 2,
    }
}

enumeration! {
    /// An MC service.
    Service {
        Mcptt = 1,
        Mcdata = 2,
    }
}

/// Milliseconds since 1970-01-01 UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64);

impl std::ops::Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(millis(duration)))
    }
}

/// Rounds up, so that a very short duration does not become none.
pub(crate) fn millis(duration: Duration) -> i64 {
    let part = i64::from((duration.subsec_nanos() + 999_999) / 1_000_000);
    let seconds = i64::try_from(duration.as_secs()).unwrap_or(i64::MAX);
    seconds.saturating_mul(1000).saturating_add(part)
}

/// Someone involved in a request.
#[derive(Clone, Copy, Debug, Default)]
pub struct User<'a> {
    /// The IOPS MC ID.
    pub id: &'a str,
    /// The MCPTT ID or MCData ID.
    pub service_id: &'a str,
    pub agency: &'a str,
    pub attributes: Attributes<'a>,
    /// Their present class.
    pub class: Class,
    /// They are in priority state.
    pub priority: bool,
}

impl<'a> User<'a> {
    pub(crate) fn decode(record: Field<'a>) -> Self {
        let mut user = Self::default();
        for (tag, f) in record.fields() {
            match tag {
                1 => user.id = f.text(),
                2 => user.service_id = f.text(),
                3 => user.agency = f.text(),
                4 => user.attributes = Attributes::within(record, tag),
                5 => user.class = f.into(),
                6 => user.priority = f.bool(),
                _ => {}
            }
        }
        user
    }
}

/// An IOPS group.
#[derive(Clone, Copy, Debug, Default)]
pub struct Group<'a> {
    pub id: &'a str,
    pub service: Service,
    pub attributes: Attributes<'a>,
}

impl<'a> Group<'a> {
    pub(crate) fn decode(record: Field<'a>) -> Self {
        let mut group = Self::default();
        for (tag, f) in record.fields() {
            match tag {
                1 => group.id = f.text(),
                2 => group.service = f.into(),
                3 => group.attributes = Attributes::within(record, tag),
                _ => {}
            }
        }
        group
    }
}

/// The load on the site. The priority counts leave out the user who asks or sends, so that a cap
/// gives the same answer when it is asked again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Site {
    /// Users discovered.
    pub users: usize,
    /// Calls in progress.
    pub calls: usize,
    /// Users in priority state.
    pub priority_users: usize,
    /// Those of them in the same agency.
    pub agency_priority_users: usize,
}

impl Site {
    pub(crate) fn decode(record: Field) -> Self {
        let mut site = Self::default();
        for (tag, f) in record.fields() {
            match tag {
                1 => site.users = f.count(),
                2 => site.calls = f.count(),
                3 => site.priority_users = f.count(),
                4 => site.agency_priority_users = f.count(),
                _ => {}
            }
        }
        site
    }
}

/// Free-form facts from the directory, such as `role: commander`. They are decoded when read.
#[derive(Clone, Copy, Default)]
pub struct Attributes<'a> {
    pairs: &'a [(&'a str, &'a str)],
    record: &'a [u8],
    tag: u8,
}

impl<'a> Attributes<'a> {
    /// Makes the attributes of a request in a test.
    pub fn new(pairs: &'a [(&'a str, &'a str)]) -> Self {
        Self {
            pairs,
            ..Self::default()
        }
    }

    pub(crate) fn within(record: Field<'a>, tag: u8) -> Self {
        Self {
            pairs: &[],
            record: record.0,
            tag,
        }
    }

    /// Returns the value of `key`, if there is one.
    pub fn get(self, key: &str) -> Option<&'a str> {
        let (_, value) = self.fields().find(|(k, _)| k.0 == key.as_bytes())?;
        Some(value.text())
    }

    /// Says whether the value of `key` is a yes, as [`crate::parse_yes_no`] reads it.
    pub fn is_yes(self, key: &str) -> bool {
        self.get(key).and_then(crate::parse_yes_no) == Some(true)
    }

    /// Returns each key with its value.
    pub fn iter(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.fields().map(|(key, value)| (key.text(), value.text()))
    }

    fn fields(self) -> impl Iterator<Item = (Field<'a>, Field<'a>)> {
        let given = self.pairs.iter();
        let sent = Fields(self.record).filter(move |(tag, _)| *tag == self.tag);
        sent.map(|(_, attribute)| {
            let mut pair = (Field(&[]), Field(&[]));
            for (tag, f) in attribute.fields() {
                match tag {
                    1 => pair.0 = f,
                    2 => pair.1 = f,
                    _ => {}
                }
            }
            pair
        })
        .chain(given.map(|(key, value)| (Field(key.as_bytes()), Field(value.as_bytes()))))
    }
}

impl fmt::Debug for Attributes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
