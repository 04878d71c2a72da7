//! MC IOPS notifications as alerts in the OASIS Common Alerting Protocol, version 1.2.
#![forbid(unsafe_code)]

mod xml;

use common::{some_of, Utc, KINDS};
use iopsgw_policy::config::{Config, Value};
use iopsgw_policy::format::{Kind, Location, Request, Verdict};
use iopsgw_policy::Time;
use xml::Xml;

iopsgw_policy::plugin!(config: Rules, format: alert);

struct Rules {
    kinds: Vec<Kind>,
    sender: String,
    status: &'static str,
    severity: &'static str,
    restriction: String,
    instruction: String,
    radius_m: f64,
}

impl Config for Rules {
    fn read(c: &Value) -> Self {
        iopsgw_policy::describe("Formats notifications as OASIS CAP 1.2 alerts.");
        let rules = Rules {
            kinds: some_of(&c.get("kinds"), &KINDS),
            sender: c.get("sender").text(""),
            status: (c.get("status")).one_of(&["Actual", "Exercise", "Test"].map(|s| (s, s))),
            severity: (c.get("severity"))
                .one_of(&["Moderate", "Minor", "Severe", "Extreme", "Unknown"].map(|s| (s, s))),
            restriction: c.get("restriction").text("For emergency responders"),
            instruction: c.get("instruction").text(""),
            radius_m: c.get("radius_m").float(5000.0),
        };
        if rules.sender.contains(restricted) {
            (c.get("sender")).refuse("CAP allows no space, comma, < or & here");
        }
        if rules.radius_m < 0.0 {
            c.get("radius_m").refuse("must not be negative");
        }
        rules
    }
}

fn alert(rules: &Rules, r: &Request) -> Verdict {
    if !rules.kinds.contains(&r.kind) {
        return Verdict::NoOpinion;
    }
    let sender = match rules.sender.as_str() {
        "" => r.server,
        sender => sender,
    };
    let mut x = Xml::new("alert", "urn:oasis:names:tc:emergency:cap:1.2");
    x.leaf("identifier", &token(r.id));
    x.leaf("sender", &token(sender));
    x.leaf("sent", &time(r.time));
    x.leaf("status", rules.status);
    x.leaf("msgType", "Alert");
    x.leaf("scope", "Restricted");
    x.leaf("restriction", &rules.restriction);
    x.open("info");
    describe(&mut x, rules, r);
    parameters(&mut x, r);
    if let Some(location) = r.location {
        area(&mut x, rules, location);
    }
    Verdict::body("application/cap+xml", x.finish())
}

fn describe(x: &mut Xml, rules: &Rules, r: &Request) {
    let (urgency, headline) = match (r.kind, r.isolated_until) {
        (Kind::SiteReport, Some(_)) => ("Past", "An isolated site has its backhaul again"),
        (Kind::SiteReport, None) => ("Immediate", "A site has lost its backhaul"),
        _ => ("Immediate", "An isolated site is serving responders"),
    };
    x.leaf("category", "Infra");
    x.leaf("event", "Isolated operation for public safety (IOPS)");
    x.leaf("urgency", urgency);
    x.leaf("severity", rules.severity);
    x.leaf("certainty", "Observed");
    if let Some(from) = r.isolated_from {
        x.leaf("onset", &time(from));
    }
    x.leaf("headline", headline);
    if !rules.instruction.is_empty() {
        x.leaf("instruction", &rules.instruction);
    }
}

fn parameters(x: &mut Xml, r: &Request) {
    let mut parameter = |name, values: &[&str]| {
        if values.iter().any(|value| !value.is_empty()) {
            x.open("parameter");
            x.leaf("valueName", name);
            x.list("value", values);
            x.close();
        }
    };
    parameter("iops-plmn", &[r.plmn]);
    parameter("iops-server", &[r.server]);
    parameter("iops-cells", &r.cells);
    parameter("iops-bands", &r.bands);
    parameter("iops-groups", &r.groups);
    parameter("iops-users", &r.users);
    if let Some(until) = r.isolated_until {
        parameter("iops-isolated-until", &[&time(until)]);
    }
    for e in &r.emergencies {
        let period = time(e.start) + "/" + &e.end.map_or("..".into(), time);
        let values = [&period, e.user, e.group.unwrap_or("")];
        parameter(
            "iops-emergency",
            &values[..2 + usize::from(e.group.is_some())],
        );
    }
}

fn area(x: &mut Xml, rules: &Rules, Location { lat, lon, .. }: Location) {
    if lat.abs() <= 90.0 && lon.abs() <= 180.0 {
        x.open("area");
        x.leaf("areaDesc", "Around the isolated site");
        x.leaf(
            "circle",
            &format!("{lat},{lon} {}", rules.radius_m / 1000.0),
        );
        x.close();
    }
}

/// CAP 3.3.2 forbids "Z", and writes UTC as -00:00.
fn time(t: Time) -> String {
    format!("{}-00:00", Utc(t))
}

/// What CAP 3.2.1 keeps out of an identifier and a sender.
fn restricted(c: char) -> bool {
    c.is_whitespace() || matches!(c, ',' | '<' | '&')
}

fn token(text: &str) -> String {
    text.replace(restricted, "_")
}
