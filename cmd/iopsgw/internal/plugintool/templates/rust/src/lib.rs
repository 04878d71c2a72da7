//! An iopsgw plugin: users may watch their colleagues, and the users of partner agencies.
#![forbid(unsafe_code)]

use iopsgw_policy::config::{Config, Value};
use iopsgw_policy::subscribe::{Request, Target, Verdict};

iopsgw_policy::plugin!(config: Rules, subscribe: may_watch);

struct Rules {
    partners: Vec<String>,
}

impl Config for Rules {
    fn read(c: &Value) -> Self {
        let partners = c.get("partners").texts();
        Rules { partners }
    }
}

fn may_watch(rules: &Rules, r: &Request) -> Verdict {
    let (ours, theirs) = match r.target {
        Target::User(user) => (r.subscriber.agency, user.agency),
        Target::Group(_) => return Verdict::NoOpinion,
    };
    let partner = |agency| rules.partners.iter().any(|p| p == agency);
    if ours == theirs || partner(ours) && partner(theirs) {
        return Verdict::Allow;
    }
    Verdict::deny(format!("{ours} and {theirs} are not partners"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use iopsgw_policy::User;

    #[test]
    fn partners_see_each_other() {
        let partners = vec!["fire".into(), "ems".into()];
        let of = |agency| User {
            agency,
            ..User::default()
        };
        let request = Request {
            subscriber: of("fire"),
            target: Target::User(of("ems")),
            ..Request::default()
        };
        assert_eq!(may_watch(&Rules { partners }, &request), Verdict::Allow);
    }
}
