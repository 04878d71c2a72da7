//! The agencies at an incident see each other, but for the users and groups marked covert.
#![forbid(unsafe_code)]

use common::{agency_of, Selector};
use iopsgw_policy::config::{Config, Value};
use iopsgw_policy::subscribe::{Request, Target, Verdict};

iopsgw_policy::plugin!(config: Rules, subscribe: may_watch);

struct Rules {
    covert: Selector,
    see_all: Selector,
}

impl Config for Rules {
    fn read(c: &Value) -> Self {
        iopsgw_policy::describe("Agencies see each other, but for those marked covert.");
        let covert = match c.get("covert") {
            marks if marks.given() => Selector::read(&marks),
            _ => Selector(vec![("covert".into(), vec!["yes".into()])]),
        };
        let see_all = Selector::read(&c.get("see_all"));
        Rules { covert, see_all }
    }
}

fn may_watch(rules: &Rules, r: &Request) -> Verdict {
    let covert = rules.covert.picks(match r.target {
        Target::User(user) => user.attributes,
        Target::Group(group) => group.attributes,
    });
    let colleague = agency_of(&r.target) == Some(r.subscriber.agency);
    if covert && !colleague && !rules.see_all.picks(r.subscriber.attributes) {
        // The subscriber may read this, so it does not say "covert".
        return Verdict::deny("not shared with your agency");
    }
    Verdict::Allow
}
