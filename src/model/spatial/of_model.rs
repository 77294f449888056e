//! Any model of one kernel and data at places, as a [`Law`].

use std::sync::Arc;

use super::{Law, Points, Sites};
use crate::error::{ensure, error};
use crate::field::widen;
use crate::model::quadratic::Definition;
use crate::model::{Model, constraints_of, data_of};
use crate::{Real, Result};

impl<T: Real> Model<T> {
    /// The prior must be one kernel, and each other term must measure single sites.
    pub(crate) fn spatial_law(&self) -> Result<Arc<Law>> {
        ensure!(
            !T::IS_EXTENDED,
            Unsupported,
            "a kernel has only the digits of f64, and not those of {}",
            T::NAME
        );
        let prior = self.only(|term| !term.has_data());
        let definitions: Vec<_> = prior.terms.iter().map(|term| term.definition()).collect();
        let is_bare = self.weights == [1.0] && self.constraints.is_none();
        let own = match definitions[..] {
            [Definition::Spatial(term)] if is_bare => return Ok(term.law.clone()),
            [Definition::Spatial(term)] => Law::clone(&term.law),
            [Definition::Kernel(term)] if self.shape.len() <= 3 => {
                let axes = self.shape.len();
                let sites = Sites::grid(&self.shape, &vec![0.0; axes], &vec![1.0; axes])?;
                let kernel = term.kernel.clone();
                Law::centred(kernel, &sites, Points::none(axes), widen(&term.mean), None)?
            }
            _ => {
                return Err(error!(
                    Unsupported,
                    "the prior is not one stationary kernel on up to three axes"
                ));
            }
        };
        let scale = prior.weights[0].recip();
        let data = own.data.measured();
        let mut data: Vec<_> = data
            .map(|(place, value, noise)| (place, value, scale * noise))
            .collect();
        for datum in constraints_of(self, &own.mean)
            .into_iter()
            .chain(data_of(self, &own.mean)?)
        {
            match datum.row[..] {
                [(site, weight)] if weight != 0.0 => {
                    let noise = (datum.precision * weight * weight).recip();
                    data.push((own.targets.at(site), datum.value / weight, noise));
                }
                [] | [_] => {}
                _ => {
                    return Err(error!(
                        Unsupported,
                        "a datum or a constraint reads several sites"
                    ));
                }
            }
        }
        let data = Points::merged(own.sites.axes(), data.into_iter(), own.sites.origin())?;
        Law::centred(
            own.kernel.times(scale),
            &own.sites,
            data,
            own.mean,
            own.trend,
        )
        .map(Arc::new)
    }
}
