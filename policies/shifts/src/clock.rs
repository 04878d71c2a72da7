//! Times as people write them in a table. All numbers are milliseconds.

pub const DAY: i64 = 86_400_000;

pub enum Moment {
    /// Since midnight.
    Daily(i64),
    /// Since 1970.
    Once(i64),
}

impl Moment {
    /// Reads `8:00`, `08:00:30` or `2026-01-31 08:00`.
    pub fn parse(text: &str) -> Option<Self> {
        Some(match text.split_once([' ', 'T']) {
            Some((day, time)) => Self::Once(date(day)? + time_of_day(time.trim())?),
            None => Self::Daily(time_of_day(text)?),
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

fn date(text: &str) -> Option<i64> {
    let (year, month, day) = match numbers(text, &['-', '/'])?[..] {
        [year @ 1970..=9999, month @ 1..=12, day] => (year, month as usize, day),
        _ => return None,
    };
    let lengths = common::month_lengths(year);
    let days = common::days_before(year) - common::days_before(1970)
        + lengths[..month - 1].iter().sum::<i64>();
    (1..=lengths[month - 1])
        .contains(&day)
        .then(|| (days + day - 1) * DAY)
}
