//! Writes indented XML in which text stays text.

use common::{plain_but, push_escaped};

static PLAIN: [bool; 256] = plain_but(b"<>&");

pub struct Xml {
    out: String,
    open: Vec<&'static str>,
}

impl Xml {
    pub fn new(root: &'static str, namespace: &'static str) -> Self {
        let declaration = r#"<?xml version="1.0" encoding="UTF-8"?>"#;
        Self {
            out: format!("{declaration}\n<{root} xmlns=\"{namespace}\">\n"),
            open: vec![root],
        }
    }

    pub fn open(&mut self, name: &'static str) {
        self.line(&["<", name, ">\n"]);
        self.open.push(name);
    }

    pub fn close(&mut self) {
        if let Some(name) = self.open.pop() {
            self.line(&["</", name, ">\n"]);
        }
    }

    pub fn leaf(&mut self, name: &'static str, text: &str) {
        self.list(name, &[text]);
    }

    /// Writes an element whose text is the items, with spaces between them.
    pub fn list(&mut self, name: &'static str, items: &[&str]) {
        self.line(&["<", name, ">"]);
        for (i, item) in items.iter().enumerate() {
            if i > 0 {
                self.out.push(' ');
            }
            push_escaped(&mut self.out, item, &PLAIN, escape);
        }
        self.out.extend(["</", name, ">\n"]);
    }

    pub fn finish(mut self) -> String {
        while !self.open.is_empty() {
            self.close();
        }
        self.out
    }

    fn line(&mut self, parts: &[&str]) {
        self.out.extend(self.open.iter().map(|_| "  "));
        self.out.extend(parts.iter().copied());
    }
}

fn escape(out: &mut String, c: char) {
    match c {
        '<' => out.push_str("&lt;"),
        '>' => out.push_str("&gt;"),
        '&' => out.push_str("&amp;"),
        '\r' => out.push_str("&#13;"),
        '\t' | '\n' => out.push(c),
        // XML 1.0 has no way to write these.
        '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => out.push(char::REPLACEMENT_CHARACTER),
        _ => out.push(c),
    }
}
