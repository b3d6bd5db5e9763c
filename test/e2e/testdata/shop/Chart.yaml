apiVersion: v2
name: shop
description: A team's chart, with the changes that docs/migration.md asks for.
version: 1.0.0
