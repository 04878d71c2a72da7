//! Writes JSON in which text stays text.

use common::{plain_but, push_escaped, Utc};
use iopsgw_policy::Time;

pub struct Object<'a>(&'a mut String);

impl Object<'_> {
    pub fn write(out: &mut String, members: impl FnOnce(&mut Object)) {
        out.push('{');
        members(&mut Object(out));
        out.push('}');
    }

    pub fn text(&mut self, key: &str, text: &str) {
        quote(self.key(key), text);
    }

    /// Writes null for what JSON has no number for.
    pub fn number(&mut self, key: &str, number: f64) {
        let text = number.is_finite().then(|| number.to_string());
        self.key(key).push_str(text.as_deref().unwrap_or("null"));
    }

    /// Leaves an absent time out.
    pub fn time(&mut self, key: &str, time: Option<Time>) {
        if let Some(time) = time {
            self.text(key, &format!("{}Z", Utc(time)));
        }
    }

    pub fn object(&mut self, key: &str, members: impl FnOnce(&mut Object)) {
        Object::write(self.key(key), members);
    }

    pub fn texts(&mut self, key: &str, texts: &[&str]) {
        array(self.key(key), texts, |out, text| quote(out, text));
    }

    pub fn objects<T>(&mut self, key: &str, items: &[T], members: impl Fn(&mut Object, &T)) {
        array(self.key(key), items, |out, item| {
            Object::write(out, |o| members(o, item));
        });
    }

    fn key(&mut self, key: &str) -> &mut String {
        if !self.0.ends_with('{') {
            self.0.push(',');
        }
        quote(self.0, key);
        self.0.push(':');
        self.0
    }
}

fn array<T>(out: &mut String, items: &[T], write: impl Fn(&mut String, &T)) {
    out.push('[');
    for (i, item) in items.iter().enumerate() {
        if i > 0 {
            out.push(',');
        }
        write(out, item);
    }
    out.push(']');
}

/// Also escapes what would end a script element or act on a terminal.
fn quote(out: &mut String, text: &str) {
    static PLAIN: [bool; 256] = plain_but(b"\"\\<");
    out.push('"');
    push_escaped(out, text, &PLAIN, |out, c| match c {
        '"' | '\\' => out.extend(['\\', c]),
        '\0'..='\u{9f}' | '\u{2028}' | '\u{2029}' => out.extend([format!("\\u{:04x}", c as u32)]),
        _ => out.push(c),
    });
    out.push('"');
}
