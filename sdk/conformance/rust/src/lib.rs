//! The conformance probe, in Rust.
#![forbid(unsafe_code)]

use iopsgw_policy::config::{Config, Value};
use iopsgw_policy::subscribe::Target;
use iopsgw_policy::{content, count, data, describe, format, log, priority, state, subscribe};
use iopsgw_policy::{Attributes, Class, Group, Level, Site, Time, User};
use std::time::Duration;

iopsgw_policy::plugin!(
    config: Settings,
    priority: on_priority,
    subscribe: on_subscribe,
    content: on_content,
    format: on_format,
);

macro_rules! show {
    ($what:expr, $($field:expr),+) => {
        log(Level::Info, &format!("{} {}|", $what, [$($field.to_string()),+].join("|")))
    };
}

struct Settings(Vec<String>);

impl Config for Settings {
    fn read(c: &Value) -> Self {
        describe("The conformance probe.");
        let second = Duration::from_secs(1);
        let mut settings = vec![
            c.get("text").text("none"),
            c.get("bool").bool(true).to_string(),
            c.get("int").int(7).to_string(),
            c.get("float").float(0.5).to_string(),
            c.get("duration").duration(second).as_millis().to_string(),
            c.get("choice").one_of(&[("a", "a"), ("b", "b")]).into(),
            c.get("texts").texts().join(","),
        ];
        for (key, value) in c.get("map").entries() {
            settings.push(key + "=" + &value.text("null"));
        }
        for item in c.get("list").list() {
            settings.push(item.get("n").int(0).to_string());
        }
        if c.get("refuse").given() {
            c.get("refuse").refuse("as asked");
        }
        Self(settings)
    }
}

fn attribute<'a>(user: &User<'a>, key: &str) -> &'a str {
    user.attributes.get(key).unwrap_or("")
}

/// Carries out the orders that any hook takes, and returns the order.
fn obey<'a>(settings: &Settings, user: &User<'a>) -> &'a str {
    let a = |key| attribute(user, key);
    let ttl = Duration::from_micros(a("ttl_us").parse().unwrap_or(0));
    let delta = a("delta").parse().unwrap_or(0);
    match a("do") {
        "config" => show!("config", settings.0.join("|")),
        "log" => {
            for level in [Level::Debug, Level::Info, Level::Warning, Level::Error] {
                log(level, "line");
            }
        }
        "get" => {
            let value = state::get(a("key"));
            let text = String::from_utf8_lossy(value.as_deref().unwrap_or_default());
            show!("get", value.is_some(), text);
        }
        "set" => show!("set", state::set(a("key"), a("value").as_bytes(), ttl)),
        "fill" => {
            (0..).find(|n: &u32| !state::set(&n.to_string(), &[b'x'; 4096], state::FOREVER));
            show!("fill", state::get("0").unwrap_or_default().len());
        }
        "delete" => state::delete(a("key")),
        "add" => show!("add", state::add(a("key"), delta, ttl)),
        "rows" => {
            let cell = |row: &data::Row, column| row.get(column).unwrap_or("").to_owned();
            for row in data::find_all(a("table"), a("key")) {
                show!(
                    "row",
                    cell(&row, "id"),
                    cell(&row, "shift_end"),
                    cell(&row, "long").len()
                );
            }
            let first = data::find(a("table"), a("key")).map(|row| cell(&row, "shift_end"));
            show!("first", first.is_some(), first.unwrap_or_default());
        }
        "yes-no" => {
            let letter = |word| match iopsgw_policy::parse_yes_no(word) {
                Some(true) => 'y',
                Some(false) => 'n',
                None => '-',
            };
            let read: String = a("words").split(' ').map(letter).collect();
            let flag = data::find("flags", "a").map_or(false, |row| row.is_yes("flag"));
            show!("yes-no", read, user.attributes.is_yes("value"), flag);
        }
        "count" => {
            count(a("key"), delta as u32);
            count("calls", 1);
        }
        "panic" => panic!("as asked"),
        _ => {}
    }
    a("do")
}

fn on_priority(settings: &Settings, r: &priority::Request) -> priority::Answer {
    match obey(settings, &r.user) {
        "" => {
            let (service, trigger) = (num(r.service), num(r.trigger));
            let (builtin, call) = (num(r.builtin), num(r.call_type));
            show!("priority", r.time.0, service, trigger, r.review, builtin, call);
            if r.call_id != 0 {
                let (since, talking) = (ms(r.call_since), ms(r.talking_since));
                let talked = r.talk_time().as_millis();
                show!("call", r.call_id, since, talking, talked, r.floor_priority);
            }
            show_user("user", &r.user);
            r.peer.iter().for_each(|peer| show_user("peer", peer));
            r.group.iter().for_each(show_group);
            show_site(r.site);
        }
        "until" => {
            return priority::Verdict::give(Class::High, "").until(r.time + Duration::from_secs(20))
        }
        "floor" => {
            let answer = priority::Verdict::NoOpinion.with_floor_priority(r.floor_priority);
            return answer.with_talk_limit(Duration::from_millis(1500));
        }
        "give" => {
            let reason = attribute(&r.user, "reason").to_owned();
            return priority::Verdict::give(r.user.class, reason).into();
        }
        _ => {}
    }
    priority::Verdict::NoOpinion.into()
}

fn on_subscribe(settings: &Settings, r: &subscribe::Request) -> subscribe::Answer {
    match obey(settings, &r.subscriber) {
        "" => {
            show!("subscribe", r.time.0, num(r.service), r.review);
            show_user("subscriber", &r.subscriber);
            match &r.target {
                Target::User(user) => show_user("user", user),
                Target::Group(group) => show_group(group),
            }
            show_site(r.site);
        }
        "until" if r.review => return subscribe::Verdict::deny("over").into(),
        "until" => return subscribe::Verdict::NoOpinion.until(r.time + Duration::from_secs(3600)),
        "allow" => return subscribe::Verdict::Allow.into(),
        "deny" => {
            return subscribe::Verdict::deny(attribute(&r.subscriber, "reason").to_owned()).into()
        }
        _ => {}
    }
    subscribe::Verdict::NoOpinion.into()
}

fn on_content(settings: &Settings, r: &content::Request) -> content::Verdict {
    match obey(settings, &r.sender) {
        "" => show_content(r),
        "allow" => return content::Verdict::Allow,
        "deny" => return content::Verdict::deny("no"),
        "reverse" => {
            let payloads = r.payloads.iter().rev().cloned().collect();
            return content::Verdict::amend("reversed", payloads, Vec::new());
        }
        "drop" => {
            let drop = r.recipients.select(|user| user.agency != r.sender.agency);
            return content::Verdict::amend("", Vec::new(), drop);
        }
        _ => {}
    }
    content::Verdict::NoOpinion
}

fn show_content(r: &content::Request) {
    let (app, disposition, count) = (r.application_id, num(r.disposition), r.recipients.len());
    show!(
        "content",
        r.time.0,
        app,
        disposition,
        r.protected,
        r.size,
        count
    );
    let reply = hex(&r.in_reply_to.unwrap_or_default());
    show!("ids", hex(&r.conversation_id), hex(&r.message_id), reply);
    if !r.application_name.is_empty() {
        show!("application", r.application_name);
    }
    show_user("sender", &r.sender);
    r.group.iter().for_each(show_group);
    show_site(r.site);
    for payload in &r.payloads {
        show!("payload", num(payload.kind), hex(&payload.data));
    }
    r.recipients.select(|user| {
        show_user("recipient", user);
        false
    });
}

fn on_format(settings: &Settings, r: &format::Request) -> format::Verdict {
    match obey(settings, &r.recipient.unwrap_or_default()) {
        "" => show_format(r),
        "body" => return format::Verdict::body(r.server, r.id),
        _ => {}
    }
    format::Verdict::NoOpinion
}

fn show_format(r: &format::Request) {
    let (kind, from, until) = (num(r.kind), ms(r.isolated_from), ms(r.isolated_until));
    show!("format", r.time.0, kind, r.id, r.plmn, r.server, from, until);
    let lists = [&r.cells, &r.bands, &r.groups, &r.users];
    show!("lists", lists.map(|list| list.join(",")).join("|"));
    r.recipient.iter().for_each(|u| show_user("recipient", u));
    if let Some(l) = r.location {
        show!("location", l.lat, l.lon, l.alt, ms(l.time), l.accuracy);
    }
    for e in &r.emergencies {
        let group = e.group.unwrap_or("");
        show!("emergency", e.user, group, e.start.0, ms(e.end));
    }
}

fn show_user(role: &str, u: &User) {
    let (class, pairs) = (num(u.class), pairs(u.attributes));
    show!(role, u.id, u.service_id, u.agency, class, u.priority, pairs);
}

fn show_group(g: &Group) {
    show!("group", g.id, num(g.service), pairs(g.attributes));
}

fn show_site(s: Site) {
    let in_agency = s.agency_priority_users;
    show!("site", s.users, s.calls, s.priority_users, in_agency);
}

fn pairs(attributes: Attributes) -> String {
    let all: Vec<_> = attributes.iter().map(|(k, v)| format!("{k}={v}")).collect();
    all.join(",")
}

fn num(value: impl Into<u8>) -> u8 {
    value.into()
}

fn ms(time: Option<Time>) -> String {
    time.map_or(String::new(), |time| time.0.to_string())
}

/// Leaves out leading zero bytes.
fn hex(bytes: &[u8]) -> String {
    let bytes = bytes.iter().skip_while(|&&b| b == 0);
    bytes.map(|b| format!("{b:02x}")).collect()
}
