//! SQL means what the standard says, in `sql`, a `<Query>` and a `<Map>`.

mod generator;
mod random;
mod standard;
