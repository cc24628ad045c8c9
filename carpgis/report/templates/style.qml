{% macro options(values) %}
<Option type="Map">
  {% for name, value in values.items() %}
  <Option type="QString" name="{{ name }}" value="{{ value }}"/>
  {% endfor %}
</Option>
{% endmacro %}
{% macro computed(property, expression) %}
<data_defined_properties><Option type="Map">
  <Option type="Map" name="properties"><Option type="Map" name="{{ property }}">
    <Option type="bool" name="active" value="true"/>
    <Option type="QString" name="expression" value="{{ expression }}"/>
    <Option type="int" name="type" value="3"/>
  </Option></Option>
  <Option type="QString" name="type" value="collection"/>
</Option></data_defined_properties>
{% endmacro %}
{% macro symbol(name, colour) %}
{% if geometry == "line" %}
<symbol type="line" name="{{ name }}"><layer class="SimpleLine">
  {{ options({"line_color": colour or "#555555", "line_width": 0.3, "capstyle": "round", "joinstyle": "round"}) }}
  {% if "width_m" in columns %}
  {{ computed("outlineWidth", 'clamp(0.25, 0.12 * sqrt(coalesce("width_m", 0)), 1.6)') }}
  {% endif %}
</layer></symbol>
{% elif geometry == "polygon" %}
{# An outline in the fill's colour keeps a small waterbody visible at any scale. #}
{% set edge = none if style.outlined else colour %}
<symbol type="fill" name="{{ name }}"><layer class="SimpleFill">
  {{ options({"color": colour or "#ffffff", "style": "solid" if colour else "no", "outline_color": edge or "#555555", "outline_width": 0.45 if edge else 0.25, "joinstyle": "round"}) }}
</layer></symbol>
{% else %}
<symbol type="marker" name="{{ name }}"><layer class="SimpleMarker">
  {{ options({"name": "circle", "color": colour or "#ffffff", "outline_color": "#333333", "outline_width": 0.1 if colour else 0.25, "size": 2 if colour else 1.1}) }}
  {% if colour and "area_ha" in columns %}
  {{ computed("size", 'clamp(1.4, 0.2 * sqrt(coalesce("area_ha", 0)), 6)') }}
  {% endif %}
</layer></symbol>
{% endif %}
{% endmacro %}
<qgis version="3.22.0" styleCategories="Symbology">
{% if style.scale %}
<renderer-v2 type="graduatedSymbol" attr="{{ style.scale.column }}" graduatedMethod="GraduatedColor">
<ranges>
  {% for (lower, upper), colour, label in classes %}
  <range lower="{{ lower }}" upper="{{ upper }}" symbol="{{ loop.index0 }}" label="{{ label }}" render="true"/>
  {% endfor %}
</ranges>
<symbols>
  {% for ends, colour, label in classes %}
  {{ symbol(loop.index0, colour) }}
  {% endfor %}
</symbols>
</renderer-v2>
{% else %}
<renderer-v2 type="singleSymbol"><symbols>{{ symbol(0, style.colour) }}</symbols></renderer-v2>
{% endif %}
</qgis>
