//! Which mapping gave the value that `first` or `last` chose. With that, later rows can be merged into a
//! stored element in their right order.

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, lit, when};
use table2graph_mappings::Rule;

use crate::names::RANK;
use crate::resolve::{BoundMapping, Label};

/// The mappings that give one property, if several do. A value's rank is its mapping's position among them.
#[derive(Debug, Clone)]
pub struct Ranking {
    /// The property's position in its label.
    pub property: usize,
    /// Each mapping's place in the order of components. The one whose values win comes first.
    pub orders: Vec<usize>,
}

impl Ranking {
    /// `mappings` are those of one set, in order, each with its place in the order of components.
    pub(super) fn all(label: &Label, mappings: &[(usize, &BoundMapping)]) -> Vec<Self> {
        let picked = label.properties.iter().enumerate();
        let picked =
            picked.filter(|(_, property)| matches!(property.rule, Rule::First | Rule::Last));
        let rankings = picked.map(|(position, property)| {
            let givers = mappings.iter().filter(|(_, mapping)| mapping.gives(&property.name));
            let mut orders = Vec::from_iter(givers.map(|giver| giver.0));
            if property.rule == Rule::Last {
                orders.reverse();
            }
            Self { property: position, orders }
        });
        rankings.filter(|ranking| ranking.orders.len() > 1).collect()
    }

    /// The column of components that holds the rank.
    pub(super) fn field(&self) -> Field {
        Field::new(format!("{RANK}{}", self.property + 1), DataType::Int16, true)
    }

    /// The rank of the `value` that a mapping gives. A null has none.
    pub(super) fn rank(&self, order: usize, value: Option<&Expr>) -> Result<Option<Expr>> {
        let rank = self.orders.iter().position(|&own| own == order);
        let ranked = |(rank, value): (usize, &Expr)| {
            when(value.clone().is_not_null(), lit(rank as i16)).end()
        };
        rank.zip(value).map(ranked).transpose()
    }
}
