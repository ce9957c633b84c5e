//! Writes `items[1].sku` as `items[1]['sku']`, so that nothing takes the field's name for a column's.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    AccessExpr, Expr, Subscript, Value, VisitMut, visit_expressions_mut,
};

pub(in crate::sql) fn as_subscripts(node: &mut impl VisitMut) {
    let _: ControlFlow<()> = visit_expressions_mut(node, |expr| {
        let Expr::CompoundFieldAccess { root, access_chain } = expr else {
            return ControlFlow::Continue(());
        };
        // The names at the start may be a table's and a column's, which are resolved together.
        if let Expr::Identifier(first) = root.as_ref() {
            let mut names = vec![first.clone()];
            while let Some(AccessExpr::Dot(Expr::Identifier(name))) = access_chain.first() {
                names.push(name.clone());
                access_chain.remove(0);
            }
            if names.len() > 1 {
                **root = Expr::CompoundIdentifier(names);
            }
        }
        for access in access_chain {
            if let AccessExpr::Dot(Expr::Identifier(name)) = access {
                let index =
                    Expr::Value(Value::SingleQuotedString(name.value.clone()).with_span(name.span));
                *access = AccessExpr::Subscript(Subscript::Index { index });
            }
        }
        ControlFlow::Continue(())
    });
}
