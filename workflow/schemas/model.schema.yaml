$schema: https://json-schema.org/draft/2020-12/schema
description: A bifatlas model file. Each title completes the sentence "expected ...".
title: a model, with `variables`, `parameters` and `equations`
type: object
required: [variables, equations]
additionalProperties: false
properties:
  title: {$ref: "#/$defs/text"}
  variables:
    title: "the variables, such as `x: {initial: 0.5}`"
    type: [object, array]
    minProperties: 1
    maxProperties: 64
    minItems: 1
    maxItems: 64
    items: {title: a name, type: string}
    additionalProperties:
      title: "settings such as `{label: prey, initial: 0.5}`, or nothing"
      type: [object, "null"]
      additionalProperties: false
      properties:
        label: {$ref: "#/$defs/text"}
        initial:
          description: The start and, for a delay model, the constant history.
          title: a number
          type: [number, string, "null"]
        period:
          description: Makes the variable an angle.
          title: a number, such as 2*pi
          type: [number, string, "null"]
        range:
          description: Where equilibria are sought. A range that starts at 0 makes a population.
          title: two ends, such as [0, .inf]
          type: array
          minItems: 2
          maxItems: 2
          items: {$ref: "#/$defs/number"}
  parameters:
    title: "default values, such as `{a: 4, d: 0.5}`"
    type: [object, "null"]
    maxProperties: 256
    additionalProperties: {$ref: "#/$defs/number"}
  definitions:
    title: "named expressions, such as `intake: u / (u + h)`"
    type: [object, "null"]
    maxProperties: 1024
    additionalProperties: {$ref: "#/$defs/expression"}
  equations:
    title: "each variable's rate of change, such as `x: r * x`"
    type: object
    additionalProperties: {$ref: "#/$defs/expression"}
  constraints:
    title: a list of inequalities, such as [x + y <= 1]
    type: [array, "null"]
    maxItems: 64
    items: {title: "an inequality, such as x + y <= 1", type: string}

$defs:
  text: {title: text, type: [string, number, "null"], maxLength: 500}
  number: {title: a number, type: [number, string]}
  expression:
    title: an expression (in quotes, if it starts with a square or curly bracket)
    type: [string, number]
