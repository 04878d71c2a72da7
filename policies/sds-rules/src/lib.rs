//! Size, type, rate and redaction rules for short data messages.
#![forbid(unsafe_code)]

mod redact;

use common::{limit, some_of};
use iopsgw_policy::config::{Config, Value};
use iopsgw_policy::content::{Payload, PayloadType, Request, Verdict};
use iopsgw_policy::{state, Class};
use redact::Redactor;
use std::time::Duration;

iopsgw_policy::plugin!(config: Rules, content: check);

const TYPES: [(&str, PayloadType); 10] = [
    ("text", PayloadType::Text),
    ("binary", PayloadType::Binary),
    ("hyperlinks", PayloadType::Hyperlinks),
    ("file_url", PayloadType::FileUrl),
    ("location", PayloadType::Location),
    ("enhanced_status", PayloadType::EnhancedStatus),
    ("interworking", PayloadType::Interworking),
    ("altitude", PayloadType::Altitude),
    ("timestamp", PayloadType::Timestamp),
    ("coded_text", PayloadType::CodedText),
];

struct Rules {
    max_bytes: Option<usize>,
    types: Option<Vec<PayloadType>>,
    rate: Option<Rate>,
    redactor: Option<Redactor>,
    allow_unreadable: bool,
}

struct Rate {
    messages: usize,
    per: Duration,
}

impl Config for Rules {
    fn read(c: &Value) -> Self {
        iopsgw_policy::describe(
            "Holds short data to rules of size, type and rate, and redacts it.",
        );
        let given = |key| Some(c.get(key)).filter(Value::given);
        Rules {
            max_bytes: limit(&c.get("max_bytes")),
            types: given("types").map(|types| some_of(&types, &TYPES)),
            rate: given("rate").map(|rate| Rate::read(&rate)),
            redactor: given("redact").map(|redact| Redactor::read(&redact)),
            allow_unreadable: (c.get("unreadable")).one_of(&[("deny", false), ("allow", true)]),
        }
    }
}

impl Rate {
    fn read(c: &Value) -> Self {
        let rate = Rate {
            messages: limit(&c.get("messages")).unwrap_or(0),
            per: c.get("per").duration(Duration::from_secs(60)),
        };
        if rate.messages == 0 || rate.per.is_zero() {
            c.refuse("messages and per must both be above 0");
        }
        rate
    }
}

fn check(rules: &Rules, r: &Request) -> Verdict {
    if let Some(max) = rules.max_bytes.filter(|&max| r.size > max) {
        return Verdict::deny(format!("{} bytes is over the limit of {max}", r.size));
    }
    if let Some(types) = &rules.types {
        if let Some(p) = r.payloads.iter().find(|p| !types.contains(&p.kind)) {
            let known = TYPES.iter().find(|(_, kind)| *kind == p.kind);
            let name = known.map_or("unknown", |(name, _)| name);
            return Verdict::deny(format!("{name} payloads are not allowed"));
        }
    }
    if let Some(what) = unreadable(rules, r).filter(|_| !rules.allow_unreadable) {
        return Verdict::deny(format!("{what} cannot be checked"));
    }
    // Someone in an emergency is never told to slow down.
    if let Some(rate) = (rules.rate.as_ref()).filter(|_| r.sender.class < Class::Emergency) {
        let sent = state::add(&["sent ", r.sender.id].concat(), 1, rate.per);
        if sent as u64 > rate.messages as u64 {
            let (messages, seconds) = (rate.messages, rate.per.as_secs().max(1));
            return Verdict::deny(format!("more than {messages} messages in {seconds} s"));
        }
    }
    if let Some(redactor) = &rules.redactor {
        if redactor.mask(r.application_name) != r.application_name {
            return Verdict::deny("the application's name would need redacting");
        }
        let payloads: Vec<_> = r.payloads.iter().map(|p| redact(redactor, p)).collect();
        if payloads != r.payloads {
            return Verdict::amend("redacted", payloads, Vec::new());
        }
    }
    Verdict::Allow
}

/// Names what keeps the configured rules from being applied to a message.
fn unreadable(rules: &Rules, r: &Request) -> Option<&'static str> {
    let opaque = |p: &Payload| match p.kind {
        PayloadType::Text => std::str::from_utf8(&p.data).is_err(),
        kind => kind == PayloadType::CodedText,
    };
    if r.protected && (rules.types.is_some() || rules.redactor.is_some()) {
        Some("an encrypted message")
    } else if rules.redactor.is_some() && r.payloads.iter().any(opaque) {
        Some("text that is not UTF-8")
    } else {
        None
    }
}

fn redact(redactor: &Redactor, payload: &Payload) -> Payload {
    match (payload.kind, std::str::from_utf8(&payload.data)) {
        (PayloadType::Text, Ok(text)) => Payload::text(redactor.mask(text)),
        _ => payload.clone(),
    }
}
