//! MC IOPS notifications as JSON, for dispatch and mapping systems.
#![forbid(unsafe_code)]

mod object;

use common::{some_of, KINDS};
use iopsgw_policy::config::{Config, Value};
use iopsgw_policy::format::{Kind, Request, Verdict};
use object::Object;

iopsgw_policy::plugin!(config: Rules, format: notice);

struct Rules {
    kinds: Vec<Kind>,
    list_users: bool,
    labels: Vec<(String, String)>,
}

impl Config for Rules {
    fn read(c: &Value) -> Self {
        iopsgw_policy::describe("Formats notifications as JSON.");
        let kinds = some_of(&c.get("kinds"), &KINDS);
        let list_users = c.get("list_users").bool(true);
        let labels = c.get("labels").entries().into_iter();
        Rules {
            kinds,
            list_users,
            labels: labels.map(|(key, value)| (key, value.text(""))).collect(),
        }
    }
}

fn notice(rules: &Rules, r: &Request) -> Verdict {
    let kind = match KINDS.iter().find(|(_, kind)| *kind == r.kind) {
        Some((name, kind)) if rules.kinds.contains(kind) => name,
        _ => return Verdict::NoOpinion,
    };
    let mut body = String::new();
    Object::write(&mut body, |o| {
        o.number("version", 1.0);
        o.text("kind", kind);
        o.text("id", r.id);
        o.time("time", Some(r.time));
        o.text("plmn", r.plmn);
        o.text("server", r.server);
        if let Some(location) = r.location {
            o.object("location", |o| {
                o.number("lat", location.lat);
                o.number("lon", location.lon);
                o.number("alt", location.alt);
                o.number("accuracy", location.accuracy);
                o.time("time", location.time);
            });
        }
        o.texts("cells", &r.cells);
        o.texts("bands", &r.bands);
        o.texts("groups", &r.groups);
        o.number("user_count", r.users.len() as f64);
        if rules.list_users {
            o.texts("users", &r.users);
        }
        if r.kind == Kind::SiteReport {
            site_report(o, rules, r);
        }
        if !rules.labels.is_empty() {
            o.object("labels", |o| {
                (rules.labels.iter()).for_each(|(key, value)| o.text(key, value));
            });
        }
    });
    Verdict::body("application/json", body)
}

fn site_report(o: &mut Object, rules: &Rules, r: &Request) {
    o.time("isolated_from", r.isolated_from);
    o.time("isolated_until", r.isolated_until);
    o.objects("emergencies", &r.emergencies, |o, emergency| {
        if rules.list_users {
            o.text("user", emergency.user);
        }
        if let Some(group) = emergency.group {
            o.text("group", group);
        }
        o.time("start", Some(emergency.start));
        o.time("end", emergency.end);
    });
}
