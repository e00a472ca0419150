//! Declares an `Effort` from a table with one row for each setting and one column for each level.

macro_rules! effort_table {
    ($($(#[$doc:meta])* $name:ident: $type:ty = $values:expr;)*) => {
        #[derive(Clone, Copy, Debug)]
        pub struct Effort {
            $($(#[$doc])* pub $name: $type,)*
        }

        impl Effort {
            pub fn of_level(level: u8) -> Self {
                Self { $($name: $values[usize::from(level)],)* }
            }
        }
    };
}
pub(super) use effort_table;
