"""From runs to an answer: `runs/` measures, `verdict/` decides, `folder/` stores, and `report/` words and draws."""
