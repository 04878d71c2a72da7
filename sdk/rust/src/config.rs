//! The `config:` that a site gives a plugin.
//!
//! ```
//! use iopsgw_policy::config::{Config, Value};
//!
//! struct Rules {
//!     partners: Vec<String>,
//!     limit: i64,
//! }
//!
//! impl Config for Rules {
//!     fn read(c: &Value) -> Self {
//!         Rules {
//!             partners: c.get("partners").texts(),
//!             limit: c.get("rate").get("limit").int(10),
//!         }
//!     }
//! }
//! ```
//!
//! There are no errors to check. A value of the wrong type, or a key that `read` never asked for,
//! refuses the load by name, and the gateway keeps the module that it had.

use crate::record::{Field, Fields};
use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

pub(crate) const NULL: u8 = 1;
pub(crate) const BOOL: u8 = 2;
pub(crate) const INT: u8 = 3;
pub(crate) const FLOAT: u8 = 4;
pub(crate) const TEXT: u8 = 5;
pub(crate) const LIST: u8 = 6;
pub(crate) const MAP: u8 = 7;

/// A plugin's settings.
pub trait Config {
    fn read(config: &Value) -> Self;
}

/// A part of the config. Each method that takes a fallback returns it if the value is absent or
/// null.
#[derive(Clone)]
pub struct Value<'a> {
    path: String,
    tag: u8,
    field: Field<'a>,
    reading: Rc<RefCell<Reading>>,
}

#[derive(Default)]
struct Reading {
    fault: Option<String>,
    /// Each key that was asked for by name, after the path of its map.
    asked: Vec<(String, String)>,
    /// Marks where each key that was read lies in the config, which starts at the address `start`.
    read: Vec<bool>,
    start: usize,
}

impl Reading {
    fn mark(&mut self, key: Field) -> &mut bool {
        &mut self.read[key.0.as_ptr() as usize - self.start]
    }
}

pub(crate) fn apply<C: Config>(content: &[u8]) -> Result<C, String> {
    let reading = Reading {
        read: vec![false; content.len() + 1],
        start: content.as_ptr() as usize,
        ..Reading::default()
    };
    let root = Value {
        path: String::new(),
        tag: MAP,
        field: Field(content),
        reading: Rc::new(reading.into()),
    };
    let config = C::read(&root);
    root.refuse_unknown();
    root.reading.take().fault.map_or(Ok(config), Err)
}

impl<'a> Value<'a> {
    /// Refuses the load, and names this value as the cause.
    pub fn refuse(&self, why: &str) {
        let separator = if self.path.is_empty() { "" } else { ": " };
        let fault = &mut self.reading.borrow_mut().fault;
        fault.get_or_insert(self.path.clone() + separator + why);
    }

    /// Says whether the value is there and not null.
    pub fn given(&self) -> bool {
        self.tag != NULL
    }

    /// Returns the value of a key in a map.
    pub fn get(&self, key: &str) -> Self {
        let asked = (self.path.clone(), key.to_owned());
        self.reading.borrow_mut().asked.push(asked);
        match self.pairs().find(|(k, _)| k.0 == key.as_bytes()) {
            Some((key, value)) => self.read(key, value),
            None => self.entry(key, (NULL, Field(&[]))),
        }
    }

    /// Returns the keys of a map, sorted, each with its value.
    pub fn entries(&self) -> Vec<(String, Self)> {
        let read = |(key, value): (Field, _)| (key.text().into(), self.read(key, value));
        self.pairs().map(read).collect()
    }

    /// Returns the items of a list. A single value is a list of one.
    pub fn list(&self) -> Vec<Self> {
        match self.tag {
            NULL => Vec::new(),
            LIST => (self.field.fields().enumerate())
                .map(|(i, item)| self.child(format!("{}[{i}]", self.path), item))
                .collect(),
            _ => vec![self.clone()],
        }
    }

    /// Returns the items of a list as text.
    pub fn texts(&self) -> Vec<String> {
        self.list().iter().map(|item| item.text("")).collect()
    }

    /// Returns text. A whole number or a bool is spelt out, as it is in an attribute.
    pub fn text(&self, fallback: &str) -> String {
        match self.tag {
            INT => self.field.int().to_string(),
            BOOL => self.field.bool().to_string(),
            _ => self
                .typed(TEXT, "text")
                .map_or(fallback, Field::text)
                .into(),
        }
    }

    /// Returns the choice that the value names. The first is the fallback.
    pub fn one_of<T: Copy>(&self, choices: &[(&str, T)]) -> T {
        let text = self.text(choices[0].0);
        let chosen = choices.iter().find(|(name, _)| *name == text);
        if chosen.is_none() {
            let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
            self.refuse(&format!("expected one of {}", names.join(", ")));
        }
        chosen.unwrap_or(&choices[0]).1
    }

    /// Returns true or false.
    pub fn bool(&self, fallback: bool) -> bool {
        let field = self.typed(BOOL, "true or false");
        field.map_or(fallback, Field::bool)
    }

    /// Returns a whole number.
    pub fn int(&self, fallback: i64) -> i64 {
        let field = self.typed(INT, "a whole number");
        field.map_or(fallback, Field::int)
    }

    /// Returns a number.
    pub fn float(&self, fallback: f64) -> f64 {
        match self.tag {
            INT => self.field.int() as f64,
            _ => self.typed(FLOAT, "a number").map_or(fallback, Field::float),
        }
    }

    /// Returns a whole number of ms, s, m or h, such as `30s`.
    pub fn duration(&self, fallback: Duration) -> Duration {
        const WANT: &str = "a duration, such as 250ms, 30s, 5m or 2h";
        const UNITS: [(&str, u64); 4] = [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000)];
        let text = match self.typed(TEXT, WANT) {
            Some(field) => field.text(),
            None => return fallback,
        };
        for (unit, millis) in UNITS {
            if let Some(Ok(n)) = text.strip_suffix(unit).map(str::parse::<u32>) {
                return Duration::from_millis(u64::from(n) * millis);
            }
        }
        self.refuse(&format!("expected {WANT}"));
        fallback
    }

    /// Returns the value if it has that type, and refuses one of another.
    fn typed(&self, tag: u8, want: &str) -> Option<Field<'a>> {
        if self.given() && self.tag != tag {
            self.refuse(&format!("expected {want}"));
        }
        (self.tag == tag).then_some(self.field)
    }

    fn pairs(&self) -> impl Iterator<Item = (Field<'a>, (u8, Field<'a>))> {
        let map = self.typed(MAP, "keys with values");
        let mut fields = map.map_or(Fields(&[]), Field::fields);
        std::iter::from_fn(move || Some((fields.next()?.1, fields.next()?)))
    }

    fn read(&self, key: Field, value: (u8, Field<'a>)) -> Self {
        *self.reading.borrow_mut().mark(key) = true;
        self.entry(key.text(), value)
    }

    fn entry(&self, key: &str, value: (u8, Field<'a>)) -> Self {
        let separator = if self.path.is_empty() { "" } else { "." };
        self.child(self.path.clone() + separator + key, value)
    }

    fn child(&self, path: String, (tag, field): (u8, Field<'a>)) -> Self {
        let reading = self.reading.clone();
        Self {
            path,
            tag,
            field,
            reading,
        }
    }

    fn refuse_unknown(&self) {
        if self.reading.borrow().fault.is_some() {
            return;
        }
        if self.tag == LIST {
            self.list().iter().for_each(Self::refuse_unknown);
        }
        if self.tag != MAP {
            return;
        }
        for (key, value) in self.pairs() {
            let child = self.entry(key.text(), value);
            if !*self.reading.borrow_mut().mark(key) {
                return child.refuse(&format!("unknown key{}", self.known()));
            }
            child.refuse_unknown();
        }
    }

    /// Lists the first of the keys that were asked for: as many as a reason has room for.
    fn known(&self) -> String {
        let reading = self.reading.borrow();
        let mut keys = Vec::new();
        for (path, key) in &reading.asked {
            if *path == self.path && keys.len() < 50 && !keys.contains(&key.as_str()) {
                keys.push(key);
            }
        }
        match keys.len() {
            0 => String::new(),
            _ => format!("; known: {}", keys.join(", ")),
        }
    }
}
