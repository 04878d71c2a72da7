use crate::config::{self, Config, Value};
use crate::testing::{self, Setting};
use crate::{content, format, priority, state, subscribe, Attributes, Class, Level, Time, User};
use std::time::Duration;

/// The example in the ABI reference, then a class and a field from some later version.
const PRIORITY: &[u8] = b"\x01\x08\0\0\x01\0\0\0\0\0\0\0\
    \x02\x13\0\0\x01\x07\0\0engine1\x03\x04\0\0fire\
    \x07\x08\0\0\x09\0\0\0\0\0\0\0\xc8\x03\0\0new";

#[test]
fn decodes_literal_bytes_and_what_a_later_gateway_adds() {
    let r = priority::Request::decode(PRIORITY);
    assert_eq!((r.time, r.builtin), (Time(1), Class::Other(9)));
    assert_eq!((r.user.id, r.user.agency), ("engine1", "fire"));
    assert!(r.group.is_none() && r.peer.is_none());
}

#[derive(Debug, PartialEq)]
struct Rules(Vec<String>, Duration);

impl Config for Rules {
    fn read(c: &Value) -> Self {
        let window = c.get("rate").get("window").duration(Duration::ZERO);
        Rules(c.get("names").texts(), window)
    }
}

/// Stable Rust has no fuzzer without dependencies, so this mutates from a fixed seed.
#[test]
fn no_bytes_make_a_decoder_panic() {
    let mut seed = 1u64;
    let mut random = |below: usize| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1);
        (seed >> 33) as usize % below
    };
    for _ in 0..50_000 {
        let mut bytes = PRIORITY[..=random(PRIORITY.len())].to_vec();
        for _ in 0..random(4) {
            let (at, below) = (random(bytes.len()), [16, 256][random(2)]);
            bytes[at] = random(below) as u8;
        }
        let shown = format!(
            "{:?}{:?}{:?}{:?}{:?}",
            priority::Request::decode(&bytes),
            subscribe::Request::decode(&bytes),
            content::Request::decode(&bytes),
            format::Request::decode(&bytes),
            config::apply::<Rules>(&bytes),
        );
        assert!(std::str::from_utf8(shown.as_bytes()).is_ok());
    }
}

#[test]
fn a_config_is_read_natively() {
    let names = Setting::List(&[Setting::Text("a"), Setting::Int(2), Setting::Bool(true)]);
    let rate = Setting::Map(&[("window", Setting::Text("2m"))]);
    let want = Rules(
        vec!["a".into(), "2".into(), "true".into()],
        Duration::from_secs(120),
    );
    assert_eq!(
        testing::configure(&[("rate", rate), ("names", names)]),
        Ok(want)
    );
    assert_eq!(
        testing::configure::<Rules>(&[("rate", Setting::Map(&[("widow", Setting::Null)]))]),
        Err("rate.widow: unknown key; known: window".into())
    );
}

#[test]
fn the_native_state_expires_like_the_gateways() {
    let minute = Duration::from_secs(60);
    testing::reset();
    assert!(state::set("kept", b"v", state::FOREVER));
    assert_eq!(state::add("n", 1, minute), 1);
    testing::advance(minute / 2);
    assert_eq!(state::add("n", i64::MAX, minute), i64::MAX);
    testing::advance(minute / 2);
    assert_eq!(state::add("n", 1, minute), 1);
    assert_eq!(state::get("kept"), Some(b"v".to_vec()));
    state::delete("kept");
    assert_eq!(state::get("kept"), None);
    crate::log(Level::Info, "hello");
    assert_eq!(testing::logs(), ["hello"]);
}

#[test]
fn a_test_can_give_recipients_and_attributes() {
    let medic = User {
        attributes: Attributes::new(&[("role", "medic")]),
        ..User::default()
    };
    let users = [User::default(), medic];
    let picked = content::Recipients::new(&users).select(|u| u.attributes.get("role").is_some());
    assert_eq!(picked, [1]);
}

#[test]
fn tables_and_counters_have_a_stand_in() {
    let rows: [&[&str]; 3] = [&["Engine1", "08:00"], &["medic1"], &["engine1", "20:00"]];
    crate::testing::set_table("shifts", &["id", "end"], &rows);
    let found: Vec<_> = crate::data::find_all("shifts", "engine1").collect();
    assert_eq!((found.len(), found[1].get("end")), (2, Some("20:00")));
    let medic = crate::data::find("shifts", "medic1").unwrap();
    assert_eq!((medic.get("end"), medic.get("start")), (Some(""), None));
    crate::count("seen", 2);
    crate::count("seen", 3);
    assert_eq!(crate::testing::counted("seen"), 5);
}
