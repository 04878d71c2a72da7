//! Records: fields of a tag, a 24-bit length and that many bytes.

use crate::Time;

/// The whole fields of a record, each with its tag.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl<'a> Iterator for Fields<'a> {
    type Item = (u8, Field<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let header = u32::from_le_bytes(self.0.get(..4)?.try_into().ok()?);
        let end = 4 + (header >> 8) as usize;
        let data = self.0.get(4..end)?;
        self.0 = &self.0[end..];
        Some((header as u8, Field(data)))
    }
}

/// The content of a field. If it is not of the type asked for, it reads as absent.
#[derive(Clone, Copy)]
pub(crate) struct Field<'a>(pub &'a [u8]);

impl<'a> Field<'a> {
    #[inline(always)]
    pub fn int(self) -> i64 {
        self.0.try_into().map_or(0, i64::from_le_bytes)
    }

    pub fn count(self) -> usize {
        self.int() as usize
    }

    pub fn bool(self) -> bool {
        self.int() != 0
    }

    pub fn float(self) -> f64 {
        f64::from_bits(self.int() as u64)
    }

    pub fn time(self) -> Time {
        Time(self.int())
    }

    pub fn uuid(self) -> [u8; 16] {
        self.0.try_into().unwrap_or_default()
    }

    #[inline(always)]
    pub fn text(self) -> &'a str {
        if self.0.is_ascii() {
            // SAFETY: ASCII is UTF-8. On short text this check costs far less than the full one.
            return unsafe { std::str::from_utf8_unchecked(self.0) };
        }
        std::str::from_utf8(self.0).unwrap_or_default()
    }

    pub fn fields(self) -> Fields<'a> {
        Fields(self.0)
    }
}

/// Declares an enumeration of the ABI, which a newer gateway may extend.
macro_rules! enumeration {
    ($(#[$doc:meta])* $name:ident { $($(#[$note:meta])* $variant:ident = $value:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$note])* $variant,)+
            /// A value that this SDK does not know.
            Other(u8),
        }

        impl From<u8> for $name {
            fn from(value: u8) -> Self {
                match value {
                    $($value => Self::$variant,)+
                    _ => Self::Other(value),
                }
            }
        }

        impl From<$name> for u8 {
            fn from(value: $name) -> u8 {
                match value {
                    $($name::$variant => $value,)+
                    $name::Other(value) => value,
                }
            }
        }

        impl Default for $name {
            fn default() -> Self {
                0.into()
            }
        }

        impl From<$crate::record::Field<'_>> for $name {
            fn from(field: $crate::record::Field) -> Self {
                u8::try_from(field.int()).unwrap_or(u8::MAX).into()
            }
        }
    };
}
