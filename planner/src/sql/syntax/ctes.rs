//! Settles which names in `FROM` are common table expressions, and which are tables.
//!
//! A CTE is seen by the later ones of its `WITH` and by the query that follows, and no further. Its
//! name matches as other names do, and may hide that of an outer one.

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Ident, ObjectName, Query, TableAlias, TableFactor, VisitMut, VisitorMut, With,
};

use super::{has_volatile_call, last_part};
use crate::names::folded;
use crate::sql::error::SqlError;

/// Spells each use of a CTE as DataFusion needs it. Returns the names of the tables that are read.
///
/// With a session, it also refuses to read a volatile CTE twice, as each use is computed on its own.
pub(in crate::sql) fn resolve(
    query: &mut Query,
    state: Option<&SessionState>,
) -> Result<Vec<Ident>, SqlError> {
    let mut scopes = Scopes {
        state,
        visible: Default::default(),
        open: Default::default(),
        tables: Default::default(),
        volatile_reads: 0,
    };
    query.visit(&mut scopes).break_value().map_or(Ok(scopes.tables), Err)
}

struct Scopes<'a> {
    state: Option<&'a SessionState>,
    /// The innermost is last.
    visible: Vec<Cte>,
    /// For each query that is being visited: its `WITH`, and how many CTEs were visible before it.
    open: Vec<(Option<With>, usize)>,
    tables: Vec<Ident>,
    volatile_reads: usize,
}

struct Cte {
    written: String,
    /// Its name in the plan, which no other visible CTE has.
    unique: Ident,
    is_volatile: bool,
    reads: usize,
}

impl Scopes<'_> {
    fn define(&mut self, name: &mut Ident) {
        let written = name.value.clone();
        if self.visible.iter().any(|outer| outer.written == written) {
            *name = Ident::with_quote('"', format!("{written} ({})", self.visible.len()));
        }
        self.visible.push(Cte { written, unique: name.clone(), is_volatile: false, reads: 0 });
    }

    fn find(&mut self, name: &Ident) -> Option<&mut Cte> {
        let exact = self.visible.iter().rposition(|cte| cte.written == name.value);
        let inexact = || {
            let matches = |cte: &Cte| folded(&cte.written) == folded(&name.value);
            self.visible.iter().rposition(matches).filter(|_| name.quote_style.is_none())
        };
        exact.or_else(inexact).map(|index| &mut self.visible[index])
    }
}

impl VisitorMut for Scopes<'_> {
    type Break = SqlError;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<SqlError> {
        // The definitions are taken out while the rest is visited, so that each is visited once.
        let mut with = query.with.take();
        let outer = self.visible.len();
        let is_recursive = with.as_ref().is_some_and(|with| with.recursive);
        for cte in with.iter_mut().flat_map(|with| &mut with.cte_tables) {
            let name = &mut cte.alias.name;
            if self.visible[outer..].iter().any(|earlier| earlier.written == name.value) {
                let message = format!("one WITH defines `{}` twice", name.value);
                return ControlFlow::Break(SqlError::new(None, message, "rename one"));
            }
            if is_recursive {
                self.define(name);
            }
            let volatile_reads = self.volatile_reads;
            cte.query.visit(self)?;
            if !is_recursive {
                self.define(name);
            }
            let is_volatile = self.volatile_reads > volatile_reads
                || self.state.is_some_and(|state| has_volatile_call(&cte.query, state));
            if let Some(defined) = self.visible.last_mut() {
                defined.is_volatile = is_volatile;
                defined.reads = 0;
            }
        }
        self.open.push((with, outer));
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<SqlError> {
        if let Some((with, outer)) = self.open.pop() {
            query.with = with;
            self.visible.truncate(outer);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, relation: &mut TableFactor) -> ControlFlow<SqlError> {
        let TableFactor::Table { name, alias, .. } = relation else {
            return ControlFlow::Continue(());
        };
        let Some(written) = last_part(name).cloned() else { return ControlFlow::Continue(()) };
        let Some(cte) = self.find(&written).filter(|_| name.0.len() == 1) else {
            self.tables.push(written);
            return ControlFlow::Continue(());
        };
        cte.reads += 1;
        if cte.is_volatile && cte.reads > 1 {
            return ControlFlow::Break(SqlError::new(
                None,
                format!("`{}` calls a volatile function, so it can be read only once", cte.written),
                "make it a <Query> source of its own, which is computed once",
            ));
        }
        if cte.unique.value != written.value {
            *name = ObjectName::from(cte.unique.clone());
            let columns = Vec::new();
            alias.get_or_insert(TableAlias { explicit: true, name: written, columns, at: None });
        }
        self.volatile_reads += usize::from(cte.is_volatile);
        ControlFlow::Continue(())
    }
}
