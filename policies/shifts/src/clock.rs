//! Times as people write them in a table. All numbers are milliseconds.

pub const DAY: i64 = 86_400_000;

pub enum Moment {
    /// Since midnight.
    Daily(i64),
    /// Since 1970.
    Once(i64),
}

/// What comes first in a date such as 01/02/2026, which spreadsheets write both ways.
#[derive(Clone, Copy)]
pub enum First {
    Year,
    Day,
    Month,
}

impl Moment {
    /// Reads `8:00`, `08:00:30` or `8:00 PM`, alone or after a date.
    pub fn parse(text: &str, first: First) -> Option<Self> {
        let text = text.to_ascii_uppercase();
        let (text, half) = match (text.strip_suffix("AM"), text.strip_suffix("PM")) {
            (Some(rest), _) => (rest.trim_end(), Some(0)),
            (_, Some(rest)) => (rest.trim_end(), Some(DAY / 2)),
            _ => (&text[..], None),
        };
        let clock = |text: &str| match (time_of_day(text.trim())?, half) {
            (time, None) => Some(time),
            (time, Some(half)) => (time < DAY / 24 * 13).then(|| time % (DAY / 2) + half),
        };
        Some(match text.split_once([' ', 'T']) {
            Some((day, time)) => Self::Once(date(day, first)? + clock(time)?),
            None => Self::Daily(clock(text)?),
        })
    }
}

/// Reads `+02:00` or `-05:30`.
pub fn offset(text: &str) -> Option<i64> {
    match text.strip_prefix('-') {
        Some(rest) => time_of_day(rest).map(|time| -time),
        None => time_of_day(text.strip_prefix('+')?),
    }
}

fn numbers(text: &str, separators: &[char]) -> Option<Vec<i64>> {
    let number = |part: &str| part.parse::<u16>().ok().map(i64::from);
    text.split(separators).map(number).collect()
}

fn time_of_day(text: &str) -> Option<i64> {
    let (hour, minute, second) = match numbers(text, &[':'])?[..] {
        [hour, minute] => (hour, minute, 0),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    let time = (hour * 3600 + minute * 60 + second) * 1000;
    (minute < 60 && second < 60 && time <= DAY).then(|| time)
}

fn date(text: &str, first: First) -> Option<i64> {
    let (year, month, day) = match (&numbers(text, &['-', '/', '.'])?[..], first) {
        (&[year @ 100..=9999, month, day], _) => (year, month, day),
        (&[day, month, year], First::Day) => (year, month, day),
        (&[month, day, year], First::Month) => (year, month, day),
        _ => return None,
    };
    let year = if year < 100 { year + 2000 } else { year };
    if !(1970..=9999).contains(&year) || !(1..=12).contains(&month) {
        return None;
    }
    let month = month as usize;
    let lengths = common::month_lengths(year);
    let days = common::days_before(year) - common::days_before(1970)
        + lengths[..month - 1].iter().sum::<i64>();
    (1..=lengths[month - 1])
        .contains(&day)
        .then(|| (days + day - 1) * DAY)
}
