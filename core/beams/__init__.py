"""The skeleton of a part, and lofts along its struts (Amroune et al. 2022)."""
