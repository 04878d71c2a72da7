//! Each agency sees its own users and groups, and those of the agencies listed for it.
#![forbid(unsafe_code)]

use common::{agency_of, Selector};
use iopsgw_policy::config::{Config, Value};
use iopsgw_policy::subscribe::{Request, Verdict};

iopsgw_policy::plugin!(config: Rules, subscribe: may_watch);

struct Rules {
    may_see: Vec<(String, Vec<String>)>,
    see_all: Selector,
}

impl Config for Rules {
    fn read(c: &Value) -> Self {
        iopsgw_policy::describe("Agencies see only those that are listed for them.");
        let may_see = c.get("may_see").entries().into_iter();
        Rules {
            may_see: may_see.map(|(who, whom)| (who, whom.texts())).collect(),
            see_all: Selector::read(&c.get("see_all")),
        }
    }
}

fn may_watch(rules: &Rules, r: &Request) -> Verdict {
    let ours = r.subscriber.agency;
    let theirs = match agency_of(&r.target) {
        Some(agency) => agency,
        None => return Verdict::NoOpinion,
    };
    let names = |pattern: &str, agency: &str| pattern == agency || pattern == "*";
    let listed = (rules.may_see.iter())
        .any(|(who, whom)| names(who, ours) && whom.iter().any(|w| names(w, theirs)));
    if ours == theirs || listed || rules.see_all.picks(r.subscriber.attributes) {
        return Verdict::Allow;
    }
    Verdict::deny([shown(ours), " may not see ", shown(theirs)].concat())
}

fn shown(agency: &str) -> &str {
    match agency {
        "" => "users of no agency",
        _ => agency,
    }
}
