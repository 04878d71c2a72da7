//! Masks listed words and long numbers.

use common::limit;
use iopsgw_policy::config::Value;

pub struct Redactor {
    /// Folded and sorted, so that a long list costs little more than a short one.
    words: Vec<Vec<char>>,
    digits: Option<usize>,
}

impl Redactor {
    pub fn read(c: &Value) -> Self {
        let mut words = Vec::new();
        for word in c.get("words").list() {
            let folded: Vec<_> = word.text("").trim().chars().map(fold).collect();
            if folded.is_empty() {
                word.refuse("must not be empty");
            }
            words.push(folded);
        }
        words.sort_unstable();
        let digits = limit(&c.get("digits"));
        Self { words, digits }
    }

    /// Returns `text` with a star for each character to hide, so it never grows.
    pub fn mask(&self, text: &str) -> String {
        let folded: Vec<_> = text.chars().map(fold).collect();
        let mut masked = String::with_capacity(text.len());
        let (mut hide_until, mut number_until, mut in_word) = (0, 0, false);
        for (i, c) in text.chars().enumerate() {
            let continues = in_word;
            in_word = joins(c);
            if !(continues && in_word) {
                hide_until = hide_until.max(i + self.word_at(&folded[i..]));
            }
            if c.is_ascii_digit() && i >= number_until {
                let (length, digits) = number_at(&folded[i..]);
                number_until = i + length;
                if self.digits.map_or(false, |least| digits >= least) {
                    hide_until = hide_until.max(number_until);
                }
            }
            masked.push(if i < hide_until { '*' } else { c });
        }
        masked
    }

    /// Returns the length of the longest listed word that starts `text` and ends as a word does.
    fn word_at(&self, text: &[char]) -> usize {
        let (mut candidates, mut longest) = (&self.words[..], 0);
        for (i, c) in text.iter().enumerate() {
            candidates = &candidates[candidates.partition_point(|w| w.get(i) < Some(c))..];
            if candidates.first().and_then(|w| w.get(i)) != Some(c) {
                break;
            }
            candidates = &candidates[..candidates.partition_point(|w| w.get(i) == Some(c))];
            let goes_on = joins(*c) && text.get(i + 1).map_or(false, |&next| joins(next));
            if candidates[0].len() == i + 1 && !goes_on {
                longest = i + 1;
            }
        }
        longest
    }
}

/// Returns the length of the number that starts `text`, and its digits. Single spaces and hyphens
/// may group them.
fn number_at(text: &[char]) -> (usize, usize) {
    let (mut length, mut digits) = (0, 0);
    for (i, c) in text.iter().enumerate() {
        match c {
            '0'..='9' => (length, digits) = (i + 1, digits + 1),
            ' ' | '-' if i == length => {}
            _ => break,
        }
    }
    (length, digits)
}

fn fold(c: char) -> char {
    match c {
        _ if c.is_whitespace() => ' ',
        _ if c.is_ascii() => c.to_ascii_lowercase(),
        'ς' => 'σ',
        _ => c.to_lowercase().next().unwrap_or(c),
    }
}

/// Says whether `c` joins its neighbours into a word. The scripts from Thai to Khmer and those of
/// East Asia put no space after a name, so there a listed word is found anywhere.
fn joins(c: char) -> bool {
    !matches!(c, '\u{0e00}'..='\u{109f}' | '\u{1780}'..='\u{17ff}' | '\u{2e80}'..)
        && c.is_alphanumeric()
}
