//! The hook that checks short data messages (SDS) before they are delivered.

use crate::record::{Field, Fields};
use crate::{host, Group, Reason, Site, Time, User};

/// Asks whether a message may be delivered.
#[derive(Clone, Debug, Default)]
pub struct Request<'a> {
    pub time: Time,
    pub sender: User<'a>,
    pub site: Site,
    /// Absent in a one-to-one message, whose addressee is recipient 0.
    pub group: Option<Group<'a>>,
    pub conversation_id: [u8; 16],
    pub message_id: [u8; 16],
    pub in_reply_to: Option<[u8; 16]>,
    pub application_id: u8,
    /// The extended application ID: text that the sender chose, which cannot be amended.
    pub application_name: &'a str,
    pub disposition: Disposition,
    /// Encrypted end to end: there are no payloads, and none can be given.
    pub protected: bool,
    /// As amended by earlier plugins.
    pub payloads: Vec<Payload>,
    pub recipients: Recipients<'a>,
    /// Of the whole message as sent, in bytes.
    pub size: usize,
}

enumeration! {
    /// The notification that a sender asks for (TS 24.282 15.2.3).
    Disposition {
        None = 0,
        Delivery = 1,
        Read = 2,
        DeliveryAndRead = 3,
    }
}

enumeration! {
    /// A payload's content type (TS 24.282 15.2.13).
    PayloadType {
        Text = 1,
        Binary = 2,
        Hyperlinks = 3,
        FileUrl = 4,
        Location = 5,
        EnhancedStatus = 6,
        Interworking = 7,
        Altitude = 8,
        Timestamp = 9,
        CodedText = 10,
    }
}

/// One part of a message. Text, hyperlinks and file URLs hold UTF-8 and a location six bytes. An
/// amendment that breaks that fails the hook.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Payload {
    pub kind: PayloadType,
    pub data: Vec<u8>,
}

impl Payload {
    /// Makes a text payload.
    pub fn text(text: impl Into<String>) -> Self {
        Self {
            kind: PayloadType::Text,
            data: text.into().into_bytes(),
        }
    }

    fn decode(record: Field) -> Self {
        let mut payload = Self::default();
        for (tag, f) in record.fields() {
            match tag {
                1 => payload.kind = f.into(),
                2 => payload.data = f.0.to_vec(),
                _ => {}
            }
        }
        payload
    }
}

/// Those who would get a message. A group may have thousands, so they are fetched from the
/// gateway only when asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Recipients<'a> {
    count: usize,
    given: &'a [User<'a>],
}

impl<'a> Recipients<'a> {
    /// Makes the recipients of a request in a test.
    pub fn new(given: &'a [User<'a>]) -> Self {
        let count = given.len();
        Self { count, given }
    }

    pub fn len(self) -> usize {
        self.count
    }

    pub fn is_empty(self) -> bool {
        self.count == 0
    }

    /// Shows each recipient to `pick`, in order, and returns the indexes of those it picks.
    pub fn select(self, mut pick: impl FnMut(&User) -> bool) -> Vec<usize> {
        let mut buffer = Vec::new();
        (0..self.count)
            .filter(|&i| match self.given.get(i) {
                Some(user) => pick(user),
                None => pick(&User::decode(Field(host::recipient(i, &mut buffer)))),
            })
            .collect()
    }
}

/// A rule's answer. Any plugin's denial wins; without one the message is delivered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    NoOpinion,
    Allow,
    Deny(Reason),
    Amend {
        reason: Reason,
        /// If there are any, they replace all of the message's.
        payloads: Vec<Payload>,
        /// The indexes of recipients who must not get it.
        drop: Vec<usize>,
    },
}

impl Verdict {
    /// Refuses the message. Its sender is told that the system prevented it.
    pub fn deny(reason: impl Into<Reason>) -> Self {
        Self::Deny(reason.into())
    }

    /// Accepts the message with other payloads, fewer recipients or both. Either may be empty.
    pub fn amend(reason: impl Into<Reason>, payloads: Vec<Payload>, drop: Vec<usize>) -> Self {
        Self::Amend {
            reason: reason.into(),
            payloads,
            drop,
        }
    }
}

impl<'a> Request<'a> {
    pub(crate) fn decode(record: &'a [u8]) -> Self {
        let mut r = Self::default();
        for (tag, f) in Fields(record) {
            match tag {
                1 => r.time = f.time(),
                2 => r.sender = User::decode(f),
                3 => r.site = Site::decode(f),
                4 => r.group = Some(Group::decode(f)),
                5 => r.conversation_id = f.uuid(),
                6 => r.message_id = f.uuid(),
                7 => r.in_reply_to = Some(f.uuid()),
                8 => r.application_id = f.int() as u8,
                9 => r.disposition = f.into(),
                10 => r.protected = f.bool(),
                11 => r.payloads.push(Payload::decode(f)),
                12 => r.recipients.count = f.count(),
                13 => r.size = f.count(),
                14 => r.application_name = f.text(),
                _ => {}
            }
        }
        r
    }
}

/// What `plugin!` turns a rule's result into. This hook's verdicts have no terms.
#[doc(hidden)]
pub type Answer = Verdict;
