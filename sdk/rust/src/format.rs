//! The hook that writes the body of an MC IOPS notification (TS 23.180 10.7). The first opinion
//! decides.

use crate::record::{Field, Fields};
use crate::{Time, User};

/// Asks for a notification's body. It holds only what the recipient may know.
#[derive(Clone, Debug, Default)]
pub struct Request<'a> {
    pub time: Time,
    /// Absent in a broadcast.
    pub recipient: Option<User<'a>>,
    pub kind: Kind,
    /// The same when it is sent again.
    pub id: &'a str,
    pub plmn: &'a str,
    /// The IOPS server's URI.
    pub server: &'a str,
    pub location: Option<Location>,
    pub cells: Vec<&'a str>,
    pub bands: Vec<&'a str>,
    pub groups: Vec<&'a str>,
    /// Service IDs.
    pub users: Vec<&'a str>,
    /// Only in a site report.
    pub isolated_from: Option<Time>,
    /// Only in a site report, once the isolation is over.
    pub isolated_until: Option<Time>,
    /// Only in a site report.
    pub emergencies: Vec<Emergency<'a>>,
}

enumeration! {
    /// Whom a notification is for.
    Kind {
        ToUser = 0,
        Broadcast = 1,
        SiteReport = 2,
    }
}

/// Where the IOPS system was, in degrees (WGS 84) and metres.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Location {
    pub lat: f64,
    pub lon: f64,
    pub alt: f64,
    pub time: Option<Time>,
    pub accuracy: f64,
}

/// One emergency in a site report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Emergency<'a> {
    /// A service ID.
    pub user: &'a str,
    /// Absent outside a group call.
    pub group: Option<&'a str>,
    pub start: Time,
    /// Absent if it goes on.
    pub end: Option<Time>,
}

/// A rule's answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Leaves the body to later plugins, and then to the standard format.
    NoOpinion,
    Body {
        content_type: String,
        body: Vec<u8>,
    },
}

impl Verdict {
    /// Sends `body`, of at most 1 MiB, under the given media type.
    pub fn body(content_type: impl Into<String>, body: impl Into<Vec<u8>>) -> Self {
        Self::Body {
            content_type: content_type.into(),
            body: body.into(),
        }
    }
}

impl<'a> Request<'a> {
    pub(crate) fn decode(record: &'a [u8]) -> Self {
        let mut r = Self::default();
        for (tag, f) in Fields(record) {
            match tag {
                1 => r.time = f.time(),
                2 => r.recipient = Some(User::decode(f)),
                3 => r.kind = f.into(),
                4 => r.id = f.text(),
                5 => r.plmn = f.text(),
                6 => r.server = f.text(),
                7 => r.location = Some(Location::decode(f)),
                8 => r.cells.push(f.text()),
                9 => r.bands.push(f.text()),
                10 => r.groups.push(f.text()),
                11 => r.users.push(f.text()),
                12 => r.isolated_from = Some(f.time()),
                13 => r.isolated_until = Some(f.time()),
                14 => r.emergencies.push(Emergency::decode(f)),
                _ => {}
            }
        }
        r
    }
}

impl Location {
    fn decode(record: Field) -> Self {
        let mut location = Self::default();
        for (tag, f) in record.fields() {
            match tag {
                1 => location.lat = f.float(),
                2 => location.lon = f.float(),
                3 => location.alt = f.float(),
                4 => location.time = Some(f.time()),
                5 => location.accuracy = f.float(),
                _ => {}
            }
        }
        location
    }
}

impl<'a> Emergency<'a> {
    fn decode(record: Field<'a>) -> Self {
        let mut emergency = Self::default();
        for (tag, f) in record.fields() {
            match tag {
                1 => emergency.user = f.text(),
                2 => emergency.group = Some(f.text()),
                3 => emergency.start = f.time(),
                4 => emergency.end = Some(f.time()),
                _ => {}
            }
        }
        emergency
    }
}

/// What `plugin!` turns a rule's result into. This hook's verdicts have no terms.
#[doc(hidden)]
pub type Answer = Verdict;
