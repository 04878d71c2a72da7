//! The tables that the operator gives a plugin as CSV, such as a list of shifts.
//!
//! The tables stay in the gateway, so their size costs a plugin nothing. They may change between
//! two calls, and standing verdicts are then decided again: keep no copy. Asking for a table that
//! the plugin was not given, or from outside a hook, is a failure.

use crate::record::Field;
use crate::{host, Attributes};

/// One row of a table.
#[derive(Clone, Debug)]
pub struct Row(Vec<u8>);

impl Row {
    /// Returns the cell in a column, or `None` if the table has no such column. A column's name is
    /// in lower case with underscores, so the heading "Shift End" is `shift_end`.
    pub fn get(&self, column: &str) -> Option<&str> {
        Attributes::within(Field(&self.0), 1).get(column)
    }

    /// Says whether the cell in a column is a yes, as [`crate::parse_yes_no`] reads it.
    pub fn is_yes(&self, column: &str) -> bool {
        Attributes::within(Field(&self.0), 1).is_yes(column)
    }
}

/// Returns the first row whose first column holds `key`, in upper or lower case.
pub fn find(table: &str, key: &str) -> Option<Row> {
    find_all(table, key).next()
}

/// Returns every such row, in the file's order.
pub fn find_all<'a>(table: &'a str, key: &'a str) -> impl Iterator<Item = Row> + 'a {
    (0..).map_while(move |n| host::row(table, key, n).map(Row))
}
