//! Yes and no, as people and their spreadsheets write them.

#[rustfmt::skip]
const YES: [&str; 17] = [
    "true", "yes", "on", "1", "y", "t", "x", "✓", "✔",
    "ja", "oui", "si", "wahr", "vrai", "verdadero", "vero", "waar",
];

#[rustfmt::skip]
const NO: [&str; 13] = [
    "false", "no", "off", "0", "n", "f",
    "nein", "non", "nee", "falsch", "faux", "falso", "onwaar",
];

/// Reads yes or no as a roster does, in upper or lower case: `true`, `yes`, `y`, `x`, `on`, `1`, a
/// tick, their opposites, and what spreadsheets write in other languages. Anything else, empty
/// text included, gives `None`.
pub fn parse_yes_no(text: &str) -> Option<bool> {
    let among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let yes = among(&YES);
    (yes || among(&NO)).then_some(yes)
}
