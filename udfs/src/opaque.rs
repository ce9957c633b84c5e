//! A function that changes nothing, and that no optimizer looks through.

use super::function::Function;

/// `opaque(value, tag…)`: the value. Tags keep two calls of one volatile function from being equal.
pub const OPAQUE: Function = Function {
    name: "opaque",
    arguments: 1,
    returns: |types| Ok(types[0].clone()),
    kernel: |arguments| arguments.array(0),
};
