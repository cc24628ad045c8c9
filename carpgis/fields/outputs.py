"""Columns of the tables and layers that a run writes."""

from carpgis.fields.field import Field

_NO_ADDING = (
    "Do not add these up: for the interval of any polygons or selection, run `carpgis summarise`."
)

_DATE = Field("date", "text", "The month estimated, as YYYY-MM.")
_SIMULATED = Field("simulated", "text", "Says `simulated`; only in a run on simulated data.")
_ID = Field("id", "id", "The feature's id in its input layer.")
_HABITAT = Field("habitat", "text", "Habitat class; in totals also `river`, `waterbody` or `all`.")
_ZONE = (
    Field("level", "text", "`national`, or a key of `zones`."),
    Field("zone", "text", "The zone's name; `all` nationally; `outside` for water in no zone."),
)
_ESTIMATE = (
    Field("area_ha", "number", "Area of water.", "ha"),
    Field("mean_t", "number", "Estimated biomass: the mean of the draws. These add up.", "t"),
    Field("median_t", "number", f"Median of the draws. {_NO_ADDING}", "t"),
    Field("lower_t", "number", f"Lower end of the 95% interval. {_NO_ADDING}", "t"),
    Field("upper_t", "number", f"Upper end of the 95% interval. {_NO_ADDING}", "t"),
    Field("density_kg_ha", "number", "Mean biomass over the whole area of water.", "kg/ha"),
)
_TOTAL = (
    *_ESTIMATE,
    Field("extrapolated_share", "number", "Share of `mean_t` in extrapolated features, 0 to 1."),
    Field("harm_area_ha", "number", "Water whose mean density is over the harm threshold.", "ha"),
    Field("unmodelled_ha", "number", "Water that is not modelled: in no other figure.", "ha"),
)

OUTPUT_FIELDS: dict[str, tuple[Field, ...]] = {
    "totals": (_DATE, *_ZONE, _HABITAT, *_TOTAL, _SIMULATED),
    "features": (
        _ID,
        Field("name", "text", "The feature's name in its input layer."),
        _HABITAT,
        _DATE,
        *_ESTIMATE,
        Field("littoral_kg_ha", "number", "Mean density near the shore.", "kg/ha"),
        Field("p_harm", "number", "Chance that density is over the harm threshold, 0 to 1."),
        Field(
            "relative_width", "number", "(`upper_t` − `lower_t`) / `mean_t`; blank without carp."
        ),
        Field("cpue", "number", "Adult efCPUE.", "fish/h"),
        Field("mass_kg", "number", "Mean mass of an adult.", "kg"),
        Field("juvenile_kg_h", "number", "Juvenile mass caught by electrofishing.", "kg/h"),
        Field("conversion_factor", "number", "Density for each unit of efCPUE.", "h/ha"),
        Field("extrapolated", "boolean", "Unlike, or far from, any water that was surveyed."),
        Field("extrapolation", "text", "Why it is extrapolated."),
        Field("surveys", "number", "Surveys used from this feature."),
        Field("support", "number", "1: surveyed; 2: like surveyed water; 3: extrapolated."),
        Field("region", "text", "Region, as used by the models."),
        Field("basin", "text", "Basin, as used by the models."),
        Field("length_m", "number", "Rivers: the length that counts.", "m"),
        Field("width_m", "number", "Rivers: mean wetted width.", "m"),
        Field(
            "offshore_ha", "number", "Waterbodies: the part of `area_ha` that is offshore.", "ha"
        ),
        Field("area_source", "text", "Where `area_ha` comes from."),
        _SIMULATED,
    ),
    "zones": (_DATE, *_ZONE, *_TOTAL, _SIMULATED),
    "survey_sites": (
        Field("site", "id", "The site's name."),
        Field("feature_id", "id", "Id of the feature that the site is linked to."),
        Field("kind", "text", "`river` or `waterbody`."),
        Field("surveys", "number", "Surveys used from this site."),
        Field("first_year", "number", "Year of the first survey."),
        Field("last_year", "number", "Year of the last survey."),
        Field("effort_h", "number", "Electrofishing time, over all the surveys.", "h"),
        Field("observed_cpue", "number", "Adults caught over that time.", "fish/h"),
        _SIMULATED,
    ),
    "unmodelled": (
        _ID,
        Field("name", "text", "The feature's name in its input layer."),
        _HABITAT,
        Field("area_ha", "number", "Area of water.", "ha"),
        Field("scenario", "text", "The scenario area that it lies in, if any."),
        _SIMULATED,
    ),
    "excluded": (
        Field("input", "text", "The input that the row came from."),
        Field("id", "id", "The row's id, or its number."),
        Field("reason", "text", "Why it was left out."),
        _SIMULATED,
    ),
}
