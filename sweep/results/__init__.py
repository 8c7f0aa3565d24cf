"""Reading a store: selections, tables, figures and exports that suit any analysis."""
