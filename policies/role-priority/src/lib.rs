//! Priority by role, with a cap on how many users of one agency may hold it.
#![forbid(unsafe_code)]

use common::limit;
use iopsgw_policy::config::{Config, Value};
use iopsgw_policy::priority::{Request, Trigger, Verdict};
use iopsgw_policy::Class;

iopsgw_policy::plugin!(config: Rules, priority: decide);

const CLASSES: [(&str, Class); 3] = [
    ("routine", Class::Routine),
    ("high", Class::High),
    ("emergency", Class::Emergency),
];

struct Rules {
    attribute: String,
    requests: ByRole,
    calls: ByRole,
    max_per_agency: Option<usize>,
    uncapped: Vec<String>,
}

/// A class for each role. The role `*` stands for all others.
struct ByRole(Vec<(String, Class)>);

impl ByRole {
    fn read(c: &Value) -> Self {
        let read = |(role, class): (String, Value)| {
            if !class.given() {
                class.refuse("needs a class");
            }
            (role, class.one_of(&CLASSES))
        };
        Self(c.entries().into_iter().map(read).collect())
    }

    fn get(&self, role: &str) -> Option<Class> {
        let find = |role| self.0.iter().find(|(r, _)| r.eq_ignore_ascii_case(role));
        Some(find(role).or_else(|| find("*"))?.1)
    }
}

impl Config for Rules {
    fn read(c: &Value) -> Self {
        iopsgw_policy::describe("Gives priority by role, with a cap for each agency.");
        Rules {
            attribute: c.get("attribute").text("role"),
            requests: ByRole::read(&c.get("requests")),
            calls: ByRole::read(&c.get("calls")),
            max_per_agency: limit(&c.get("max_per_agency")),
            uncapped: c.get("uncapped").texts(),
        }
    }
}

fn decide(rules: &Rules, r: &Request) -> Verdict {
    let role = r.user.attributes.get(&rules.attribute).unwrap_or("");
    let class = match r.trigger {
        Trigger::UserRequest => match rules.max_per_agency {
            Some(max)
                if r.site.agency_priority_users >= max
                    && !rules.uncapped.iter().any(|u| u.eq_ignore_ascii_case(role)) =>
            {
                let reason = format!("the agency has its {max} users in priority state");
                return Verdict::give(Class::Routine, reason);
            }
            _ => rules.requests.get(role),
        },
        // A role only ever raises a call, so that no config can demote an emergency.
        Trigger::CallChange => rules.calls.get(role).filter(|&class| class > r.builtin),
        _ => None,
    };
    class.map_or(Verdict::NoOpinion, |class| Verdict::give(class, "by role"))
}
